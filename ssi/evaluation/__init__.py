"""Measure imputation and prediction: hidden cells, error metrics and baseline imputers."""
