"""From a bias and a standard error to critical values, intervals and confidence sets."""
