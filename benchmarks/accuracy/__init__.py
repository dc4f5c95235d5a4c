"""Accuracy of imputation and prediction against the peers, on the same masks."""
