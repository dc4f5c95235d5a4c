"""Semi-supervised imputation for block-wise missing data."""

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.graph.imputer import SSIImputer
from ssi.pooling import pooled_ols
from ssi.prediction.classifier import SSIClassifier
from ssi.prediction.regressor import SSIRegressor

__all__ = ["AdaptiveSSIImputer", "SSIClassifier", "SSIImputer", "SSIRegressor", "pooled_ols"]
