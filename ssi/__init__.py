"""Semi-supervised imputation for block-wise missing data."""
