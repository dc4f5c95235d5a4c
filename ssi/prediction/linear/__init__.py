"""The linear predictor: an imputer, and then least squares or logistic regression."""
