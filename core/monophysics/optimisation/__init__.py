"""Nonlinear least squares: cost terms, priors and the Levenberg-Marquardt solver."""
