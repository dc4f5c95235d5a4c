"""A comparison's outcome, as `ssi compare` prints it and Prefect shows it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from tasks.modelling.metrics import Metrics

HEADER = ("Rank", "Method", "τ", "Imputation", "New rows", "Wrong", "Prediction", "Seconds")
LEGEND = """\
Lower is better; ± is a standard error. Imputation: squared error on hidden numbers,
over their variance. New rows: the same without the response. Wrong: share of hidden
categories. Prediction: held-out error of the same linear model after each method
(mean squared error, or log loss for a category). τ: the higher, the nearer the donors.

- adaptive: this package's adaptive imputer
- ssi1: semi-supervised imputation (SSI), with τ chosen to recover the observed cells
- ssi2: SSI, with τ chosen by cross-validated prediction of the response
- ssi_holdout: SSI, with τ chosen on hidden blocks
- sssi: sequential SSI, which is ssi1 with ten passes over the columns
- mean: each column's mean, or its commonest level
- knn: the 20 nearest neighbours
- chained: chained equations
- missforest: chained random forests"""


@dataclass(frozen=True)
class MethodResult:
    method: str
    tau: float | None
    metrics: dict[str, float | None]
    seconds: float  # to select τ and impute once
    mlflow_run_id: str | None = None
    details: Metrics = field(default_factory=dict, repr=False)  # by column and pattern, for MLflow


@dataclass(frozen=True)
class Comparison:
    date: date
    status: Literal["compared", "failed"]
    methods: tuple[MethodResult, ...] = ()  # best first
    mlflow_run_id: str | None = None
    error: str | None = None

    def rows(self) -> list[tuple[str, ...]]:
        return [
            (
                str(rank),
                result.method,
                "" if result.tau is None else f"{result.tau:g}",
                _figure(result, "imputation_error"),
                _figure(result, "imputation_error_new_rows"),
                _figure(result, "imputation_share_wrong"),
                _figure(result, "prediction_error"),
                f"{result.seconds:.1f}",
            )
            for rank, result in enumerate(self.methods, 1)
        ]


def _figure(result: MethodResult, name: str) -> str:
    value, std_error = result.metrics[name], result.metrics.get(f"{name}_se")
    if value is None:
        return ""
    return f"{value:#.4g}" if std_error is None else f"{value:#.4g} ± {std_error:#.2g}"
