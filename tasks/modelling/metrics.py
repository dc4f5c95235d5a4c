"""The names under which findings are logged, the same in daily runs and in comparisons."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from tasks.common.hashing import digest
from tasks.modelling.assessment.figures import Assessment, Estimate, Quality
from tasks.modelling.assessment.stability import Stability
from tasks.modelling.findings import Findings, ImputationScore, PredictionScore

Metrics = dict[str, float | list[float] | None]
Figure = TypeVar("Figure")

# The held-out figures that the report follows from day to day.
_FOLLOWED = ("r2", "mae", "base_rate", "auc", "brier")
_MONITOR = "monitor"


def headline(
    imputation: ImputationScore, new_rows: ImputationScore, prediction: PredictionScore
) -> dict[str, float | None]:
    return {
        "imputation_error": imputation.error,
        "imputation_error_se": imputation.std_error,
        "imputation_error_new_rows": new_rows.error,
        "imputation_share_wrong": imputation.share_wrong,
        "prediction_error": prediction.error,
        "prediction_error_se": prediction.std_error,
        "prediction_error_relative": prediction.relative,
        "interval_coverage": prediction.interval_coverage,
    }


def in_detail(
    imputation: ImputationScore, prediction: PredictionScore, prefix: str = ""
) -> Metrics:
    return {
        **_family(f"{prefix}imputation_error_by_column", imputation.by_column),
        **_family(f"{prefix}prediction_error_by_pattern", prediction.by_pattern),
    }


def of_day(findings: Findings) -> dict[str, float | None]:
    """The figures that a day's summary gives."""
    imputation, scores = findings.imputation, findings.prediction.scores
    held_out = findings.assessment.quality.figures if findings.assessment else {}
    return {
        **headline(imputation.score, imputation.new_rows, findings.prediction_score),
        "mean_imputation_error": imputation.mean.error,
        "mean_prediction_error": scores["mean"].error,
        "linear_prediction_error": scores["linear"].error,
        "flexible_prediction_error": scores["flexible"].error,
        **_with_errors({name: held_out[name] for name in _FOLLOWED if name in held_out}),
    }


def of_day_in_full(findings: Findings) -> Metrics:
    selection, imputation, prediction = findings.selection, findings.imputation, findings.prediction
    return {
        **of_day(findings),
        "rows": findings.coverage.rows,
        "fitted_rows": findings.coverage.fitted,
        "missing_rate": findings.coverage.missing_rate,
        "patterns": len(findings.coverage.patterns),
        "tau": selection.tau,
        "tau_curve": [criterion for _, criterion in selection.tau_curve],
        "tau_grid": [tau for tau, _ in selection.tau_curve],
        **in_detail(imputation.score, findings.prediction_score),
        **in_detail(imputation.mean, prediction.scores["mean"], "mean_"),
        **_family("method_trial_error", selection.trials),
        **_family("cv_prediction_error", prediction.cv_errors),
        **_family("diagnostics", imputation.diagnostics),
        **(_of_assessment(findings.assessment) if findings.assessment else {}),
    }


def of_stability(stability: Stability | None) -> Metrics:
    return {
        "score_stability": stability.everyone.index if stability else None,
        "score_stability_new_records": stability.newcomers.index
        if stability and stability.newcomers
        else None,
    }


def monitored_sizes(logged: Mapping[str, Any]) -> dict[str, float]:
    """The records of each monitored level among a run's metrics, by the prefix of its names."""
    return {
        name.removesuffix("/rows"): rows
        for name, rows in logged.items()
        if name.startswith(f"{_MONITOR}/") and name.endswith("/rows")
    }


def _of_assessment(assessment: Assessment) -> Metrics:
    bands = assessment.quality.bands
    figures: Metrics = {
        **_of_quality("held_out", assessment.quality),
        **_with_errors({"gain_over_mean_imputation": assessment.gain_over_mean}),
        "in_sample_error": assessment.in_sample_error,
        "calibration_predicted": [band.predicted for band in bands],
        "calibration_observed": [band.observed.value for band in bands],
        **_family("driver", {driver.column: driver.effect for driver in assessment.drivers}),
        "shifts": list(assessment.shifts),
    }
    if assessment.out_of_time:
        figures |= _of_quality("out_of_time", assessment.out_of_time.quality)
    levels = {
        f"{monitor.column} {level}": quality
        for monitor in assessment.monitors
        for level, quality in monitor.levels.items()
    }
    for name, quality in _family(_MONITOR, levels).items():
        figures |= _of_quality(name, quality)
    left_out = {monitor.column: monitor.small_levels or None for monitor in assessment.monitors}
    figures |= _family("small_levels", left_out)
    for name, worth in _family(
        "worth", {worth.source: worth for worth in assessment.worth}
    ).items():
        figures |= _with_errors({f"{name}/saving": worth.saving})
        figures[f"{name}/error_with"] = worth.error_with
        figures[f"{name}/error_without"] = worth.error_without
    sources = {source.source: source for source in assessment.sensitivity}
    for name, source in _family("not_at_random", sources).items():
        figures |= _with_errors({f"{name}/outcome_with": source.outcome_with})
        figures |= _with_errors({f"{name}/outcome_without": source.outcome_without})
        figures[f"{name}/mean_prediction"] = list(source.mean_predictions)
        figures[f"{name}/tipping_point"] = source.terms[0].tips_at if source.terms else None
    return figures


def _of_quality(family: str, quality: Quality) -> Metrics:
    figures = {"rows": quality.rows, **_with_errors(quality.figures)}
    return {f"{family}/{name}": figure for name, figure in figures.items()}


def _with_errors(estimates: Mapping[str, Estimate | None]) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for name, estimate in estimates.items():
        if estimate is not None:
            figures |= {name: estimate.value, f"{name}_se": estimate.std_error}
    return figures


def _family(family: str, figures: Mapping[str, Figure]) -> dict[str, Figure]:
    """Name each figure `family/name`, without the punctuation that MLflow refuses.

    Names that then collide get a hash at their end.
    """
    named: dict[str, Figure] = {}
    for name, figure in figures.items():
        plain = re.sub(r"[^\w\- ]", "_", name.replace("+", "-"))[:180]
        key = f"{family}/{plain}"
        named[f"{key}-{digest(name)[:6]}" if key in named else key] = figure
    return named
