"""Semi-supervised imputation for block-wise missing data."""

from ssi.graph.imputer import SSIImputer
from ssi.prediction.classifier import SSIClassifier
from ssi.prediction.regressor import SSIRegressor

__all__ = ["SSIClassifier", "SSIImputer", "SSIRegressor"]
