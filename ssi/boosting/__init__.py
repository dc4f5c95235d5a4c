"""Gradient-boosted trees for numbers and classes, on tables with gaps and categories.

They are written here, because four things are needed together that scikit-learn's
`HistGradientBoosting` models do not offer:

- Vector leaves. One tree serves all the levels of a category, in place of a tree for each.
- A starting score, so that the trees can add to another model's predictions.
- Shapley values against reference rows, which need the structure of the trees.
- Models stored as plain arrays, which load without pickle and in later versions of any library.

LightGBM and XGBoost cover some of these, but on macOS their wheels need a separate `libomp`.
"""

from ssi.boosting.booster import Booster
from ssi.boosting.fitting import Growth, fit_booster

__all__ = ["Booster", "Growth", "fit_booster"]
