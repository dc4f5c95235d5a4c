"""The names under which findings are logged, the same in daily runs and in comparisons."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from tasks.common.hashing import digest
from tasks.modelling.assessment.figures import Assessment, Estimate, Quality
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
        **family(f"{prefix}imputation_error_by_column", imputation.by_column),
        **family(f"{prefix}prediction_error_by_pattern", prediction.by_pattern),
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
        **with_errors({name: held_out[name] for name in _FOLLOWED if name in held_out}),
    }


def of_scoring_day(findings: Findings) -> Metrics:
    """The day's counts, and the main figures of the model from when it was tested."""
    coverage = findings.coverage
    counts = {"rows": coverage.rows, "missing_rate": coverage.missing_rate}
    return {**of_day(findings), **counts, "patterns": len(coverage.patterns)}


def of_day_in_full(findings: Findings) -> Metrics:
    selection, imputation, prediction = findings.selection, findings.imputation, findings.prediction
    return {
        **of_scoring_day(findings),
        "fitted_rows": findings.coverage.fitted,
        "tau": selection.tau,
        "tau_curve": [criterion for _, criterion in selection.tau_curve],
        "tau_grid": [tau for tau, _ in selection.tau_curve],
        **in_detail(imputation.score, findings.prediction_score),
        **in_detail(imputation.mean, prediction.scores["mean"], "mean_"),
        **family("method_trial_error", selection.trials),
        **family("cv_prediction_error", prediction.cv_errors),
        **family("diagnostics", imputation.diagnostics),
        **(_of_assessment(findings.assessment) if findings.assessment else {}),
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
        **of_quality("held_out", assessment.quality),
        **with_errors({"gain_over_mean_imputation": assessment.gain_over_mean}),
        "in_sample_error": assessment.in_sample_error,
        "calibration_predicted": [band.predicted for band in bands],
        "calibration_observed": [band.observed.value for band in bands],
        **family("driver", {driver.column: driver.effect for driver in assessment.drivers}),
        "shifts": list(assessment.shifts),
    }
    if assessment.out_of_time:
        figures |= of_quality("out_of_time", assessment.out_of_time.quality)
    levels = {
        f"{monitor.column} {level}": quality
        for monitor in assessment.monitors
        for level, quality in monitor.levels.items()
    }
    for name, quality in family(_MONITOR, levels).items():
        figures |= of_quality(name, quality)
    ratios = {
        f"{monitor.column} {level}": ratio
        for monitor in assessment.monitors
        for level, ratio in monitor.acceptance_ratios.items()
    }
    figures |= {
        f"{name}/acceptance_ratio": ratio for name, ratio in family(_MONITOR, ratios).items()
    }
    if card := assessment.card:
        figures |= family("information_value", card.information_values)
        figures |= with_errors({"gain_over_flexible": card.gain_over_flexible})
    known = [one for one in assessment.cut_offs if one.observed]
    figures["cut_off_score"] = [one.score for one in known]
    figures["cut_off_accepted"] = [one.share for one in known]
    figures["cut_off_observed"] = [one.observed.value for one in known if one.observed]
    left_out = {monitor.column: monitor.small_levels or None for monitor in assessment.monitors}
    figures |= family("small_levels", left_out)
    for name, worth in family("worth", {worth.source: worth for worth in assessment.worth}).items():
        figures |= with_errors({f"{name}/saving": worth.saving})
        figures[f"{name}/error_with"] = worth.error_with
        figures[f"{name}/error_without"] = worth.error_without
    sources = {source.source: source for source in assessment.sensitivity}
    for name, source in family("not_at_random", sources).items():
        figures |= with_errors({f"{name}/outcome_with": source.outcome_with})
        figures |= with_errors({f"{name}/outcome_without": source.outcome_without})
        figures[f"{name}/mean_prediction"] = list(source.mean_predictions)
        figures[f"{name}/tipping_point"] = source.terms[0].tips_at if source.terms else None
    return figures


def of_quality(prefix: str, quality: Quality) -> Metrics:
    figures = {"rows": quality.rows, **with_errors(quality.figures)}
    return {f"{prefix}/{name}": figure for name, figure in figures.items()}


def with_errors(estimates: Mapping[str, Estimate | None]) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for name, estimate in estimates.items():
        if estimate is not None:
            figures |= {name: estimate.value, f"{name}_se": estimate.std_error}
    return figures


def family(prefix: str, figures: Mapping[str, Figure]) -> dict[str, Figure]:
    """Name each figure `prefix/name`, without the punctuation that MLflow refuses.

    Names that then collide get a hash at their end.
    """
    named: dict[str, Figure] = {}
    for name, figure in figures.items():
        plain = re.sub(r"[^\w\- ]", "_", name.replace("+", "-"))[:180]
        key = f"{prefix}/{plain}"
        named[f"{key}-{digest(name)[:6]}" if key in named else key] = figure
    return named
