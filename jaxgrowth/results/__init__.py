"""What follows from estimates and their covariance: predictions, residuals and derived quantities."""
