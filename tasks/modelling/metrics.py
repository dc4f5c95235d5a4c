"""The names under which findings are logged, alike in daily runs and in comparisons."""

import re
from collections.abc import Mapping

from tasks.common.hashing import digest
from tasks.modelling.findings import Findings, ImputationScore, PredictionScore

Metrics = dict[str, float | list[float] | None]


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
    return {
        **headline(imputation.score, imputation.new_rows, findings.prediction_score),
        "mean_imputation_error": imputation.mean.error,
        "mean_prediction_error": scores["mean"].error,
        "linear_prediction_error": scores["linear"].error,
        "flexible_prediction_error": scores["flexible"].error,
    }


def of_day_in_full(findings: Findings) -> Metrics:
    selection, imputation, prediction = findings.selection, findings.imputation, findings.prediction
    return {
        **of_day(findings),
        "rows": findings.coverage.rows,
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
    }


def _family(family: str, figures: Mapping[str, float]) -> Metrics:
    """MLflow refuses most punctuation. Names that then collide get their own hash."""
    named: Metrics = {}
    for name, figure in figures.items():
        plain = re.sub(r"[^\w\- ]", "_", name.replace("+", "-"))[:180]
        key = f"{family}/{plain}"
        named[f"{key}-{digest(name)[:6]}" if key in named else key] = figure
    return named
