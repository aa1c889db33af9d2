"""Nonlinear least squares: plain Python residuals, solved at native speed."""
