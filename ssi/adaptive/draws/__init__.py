"""Random completions of a table from a fitted adaptive model, for multiple imputation."""
