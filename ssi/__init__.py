"""Semi-supervised imputation for block-wise missing data."""

from ssi.graph.imputer import SSIImputer

__all__ = ["SSIImputer"]
