"""The live figures: how the model in use does on responses that its own day did not have.

`Live` is stored in report.json, so it holds no row's values.
"""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from tasks.live.stability import Stability
from tasks.modelling import metrics
from tasks.modelling.assessment.figures import Estimate, Quality


@dataclass(frozen=True)
class Segment:
    """Some of the live records, such as those of one month."""

    name: str
    rows: int
    predicted: float  # the mean score; on the log scale, the geometric mean
    observed: Estimate  # the share of the class that the score is of, or likewise the mean
    accuracy: Estimate | None  # the AUC, or the average miss
    error: Estimate  # on the scale of `prediction_error`
    held_out_error: float | None = None  # of the like records of the model's own day


@dataclass(frozen=True)
class Contest:
    """The model in use and its challenger, on live records that neither learned from."""

    version: int | None  # of the challenger; None for the day's own fit
    champion: Quality
    challenger: Quality
    saving: Estimate | None  # the share of the champion's error that the challenger saves


@dataclass(frozen=True)
class Live:
    version: int
    day: date  # on which it was fitted
    rows: int = 0
    error: float | None = None
    changed: tuple[str, ...] = ()  # the settings of `prediction` that changed since the fit
    # The rest is left out for a group so small that it could be one person.
    overall: Segment | None = None
    quality: Quality | None = None
    held_out: Quality | None = None  # of the model's own day
    months: tuple[Segment, ...] = ()  # named YYYY-MM, or YYYY-MM/YYYY-MM; oldest first
    patterns: tuple[Segment, ...] = ()  # the commonest first
    contest: Contest | None = None
    decay: tuple[str, ...] = ()  # a sentence for each figure that is clearly worse

    def remedy(self, fitted_version: int | None) -> str:
        """Say what to do about decay. `fitted_version` is the day's own, if it has one."""
        contest = self.contest
        challenger = fitted_version or (contest.version if contest else None)
        if not challenger or (contest and contest.saving and contest.saving.sign < 0):
            return "Fit a new model with 'ssi run --refit'."
        return f"Check its challenger in the report, and sign it off: 'ssi promote {challenger}'."


@dataclass(frozen=True)
class Watched:
    """What a day found out about the model in use. It is empty if there was none."""

    live: Live | None = None
    table: pd.DataFrame | None = None  # for live.parquet
    stability: Stability | None = None


def headline_metrics(live: Live | None) -> dict[str, float | None]:
    """Return the live figures that a day's summary gives."""
    figures = live.quality.figures if live and live.quality else {}
    named = {
        "live_mean_predicted": figures.get("mean_predicted"),
        "live_mean_observed": figures.get("mean_observed") or figures.get("base_rate"),
        "live_auc": figures.get("auc") if "gini" in figures else None,
        "live_mae": figures.get("mae"),
    }
    return {
        "live_rows": live.rows if live else 0,
        "live_error": live.error if live else None,
        "live_error_se": live.overall.error.std_error if live and live.overall else None,
        **{name: figure.value if figure else None for name, figure in named.items()},
    }


def metrics_in_full(watched: Watched) -> metrics.Metrics:
    live, of_stability = watched.live, watched.stability.metrics() if watched.stability else {}
    figures: metrics.Metrics = {**headline_metrics(live), **of_stability}
    if live and live.quality:
        errors = {pattern.name: pattern.error.value for pattern in live.patterns}
        figures |= metrics.family("live_error_by_pattern", errors)
        figures |= metrics.of_quality("live", live.quality)
        figures["live_decayed"] = float(bool(live.decay))
    if live and live.contest:
        figures |= metrics.with_errors({"challenger_saving": live.contest.saving})
    return figures
