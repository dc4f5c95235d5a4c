"""Semi-supervised imputation for block-wise missing data."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssi.adaptive.imputer import AdaptiveSSIImputer
    from ssi.data.columns import DataWarning, LimitError
    from ssi.data.wild import wild_cells
    from ssi.graph.imputer import SSIImputer
    from ssi.pooling import pooled, pooled_logit, pooled_ols
    from ssi.pooling.long_form import long_table
    from ssi.prediction.classifier import SSIClassifier
    from ssi.prediction.regressor import SSIRegressor
    from ssi.prediction.scorecard.estimators import ScorecardClassifier, ScorecardRegressor
    from ssi.storage import load, save

# Each name is imported on first use, so that a command which fits nothing loads no scikit-learn.
_MODULES = {
    "adaptive.imputer": ["AdaptiveSSIImputer"],
    "data.columns": ["DataWarning", "LimitError"],
    "data.wild": ["wild_cells"],
    "graph.imputer": ["SSIImputer"],
    "pooling": ["pooled", "pooled_logit", "pooled_ols"],
    "pooling.long_form": ["long_table"],
    "prediction.classifier": ["SSIClassifier"],
    "prediction.regressor": ["SSIRegressor"],
    "prediction.scorecard.estimators": ["ScorecardClassifier", "ScorecardRegressor"],
    "storage": ["load", "save"],
}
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


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"ssi.{module}"), name)
    if find_spec(f"ssi.{name}"):
        return import_module(f"ssi.{name}")
    raise AttributeError(f"module 'ssi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
