"""Prediction from rows with gaps."""
