"""Masks, metrics and peers: how imputation and prediction are measured."""
