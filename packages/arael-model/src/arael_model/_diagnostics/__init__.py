"""Ways to look into a model: Jacobian, validation, gradient checks and covariance."""
