"""Standard errors, from neighbours, residuals or clusters."""
