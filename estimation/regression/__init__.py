"""Linear regression with fixed effects and instruments, for all the models."""
