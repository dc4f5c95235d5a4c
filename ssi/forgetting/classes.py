"""Every class that can be saved, by what it holds of single rows.

A predictor's model with a `forget` method needs no entry. A model with any other class that is not
listed here never counts as clean.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

from ssi.forgetting.fitted_rows import CannotForgetError
from ssi.storage import tag_of

# These or their parts hold fitted rows or extreme values, and `forget` rewrites them.
CLEANED = {
    *("published-model", "applicable-imputer", "ssi-regressor", "ssi-classifier"),
    *("ssi_imputer", "graph.fitted", "graph.nodes", "prediction-trend-imputer"),
    *("adaptive_imputer", "adaptive.model", "adaptive.recipe", "adaptive.graph", "adaptive.nodes"),
    *("prediction-smooth-model", "prediction-smooth", "prediction-kernel"),
    *("scorecard-regressor", "scorecard-classifier", "scorecard.card", "scorecard.binning"),
    *("schema", "column", "fences", "fence"),
    *("relations", "relations.variable", "relations.gate"),
    *("relations.skip", "relations.implication"),
}
# Settings, and what was learned from many rows at once: weights, moments, quantiles and errors.
HOLD_NO_ROW = {
    *("applicability", "condition", "presence", "notation", "column-rule", "row-rules"),
    *("derived.columns", "derived.column", "derived.expression", "decisions", "wording"),
    *("graph.space", "graph.kernel", "graph.diagnostics"),
    *("adaptive.chart", "adaptive.trend", "adaptive.gaussian", "adaptive.spread"),
    *("adaptive.encoding", "adaptive.margin", "adaptive.network", "adaptive.diagnostics"),
    *("adaptive.trees", "adaptive.column_trees"),
    *("boosting.bins", "boosting.forest", "boosting.booster"),
    *("prediction-terms", "prediction-features", "prediction-trees", "prediction-background"),
    *("prediction-calibration", "prediction-spread"),
    *("relations.sum", "relations.product", "relations.order", "relations.trait"),
    *("scorecard.gap", "scorecard.scale"),
    "relations.checkbox",
}


def require_known(model: Any) -> None:
    if unknown := sorted(set(_tags_in(model)) - CLEANED - HOLD_NO_ROW):
        raise CannotForgetError(f"it is not known whether its {unknown[0]} holds rows")


def _tags_in(value: Any) -> Iterator[str]:
    parts: Any = ()
    if tag := tag_of(value):
        if not hasattr(value, "forget"):
            yield tag
        is_data = dataclasses.is_dataclass(value)
        names = [field.name for field in dataclasses.fields(value)] if is_data else vars(value)
        parts = [getattr(value, name) for name in names]
    elif isinstance(value, dict):
        parts = value.values()
    elif isinstance(value, list | tuple):
        parts = value
    for part in parts:
        yield from _tags_in(part)
