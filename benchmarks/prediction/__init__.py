"""The predictors against their peers: errors, intervals, cost and contributions."""
