"""The local polynomial estimate: kernels, regression, bias and covariates."""
