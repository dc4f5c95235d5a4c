"""Gradient-boosted trees for numbers and classes, on tables with gaps and categories."""

from ssi.boosting.booster import Booster
from ssi.boosting.fitting import Growth, fit_booster

__all__ = ["Booster", "Growth", "fit_booster"]
