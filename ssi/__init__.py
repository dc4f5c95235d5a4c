"""Semi-supervised imputation for block-wise missing data."""

# `load` knows only the classes that have been imported, and a published model is one of these.
from ssi import serving  # noqa: F401
from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.applicability import imputer  # noqa: F401
from ssi.data.columns import DataWarning, LimitError
from ssi.data.wild import wild_cells
from ssi.graph.imputer import SSIImputer
from ssi.pooling import pooled, pooled_logit, pooled_ols
from ssi.pooling.long_form import long_table
from ssi.prediction.classifier import SSIClassifier
from ssi.prediction.regressor import SSIRegressor
from ssi.prediction.scorecard.estimators import ScorecardClassifier, ScorecardRegressor
from ssi.storage import load, save

__all__ = [
    "AdaptiveSSIImputer",
    "DataWarning",
    "LimitError",
    "SSIClassifier",
    "SSIImputer",
    "SSIRegressor",
    "ScorecardClassifier",
    "ScorecardRegressor",
    "load",
    "long_table",
    "pooled",
    "pooled_logit",
    "pooled_ols",
    "save",
    "wild_cells",
]
