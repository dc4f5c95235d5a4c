"""Bias, coverage and cost of `ssi.pooled`."""
