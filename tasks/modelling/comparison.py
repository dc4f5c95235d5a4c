"""A comparison's outcome, as `ssi compare` prints it and Prefect shows it."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

HEADER = ("Rank", "Method", "τ", "Imputation", "New rows", "Wrong", "Prediction", "Seconds")


@dataclass(frozen=True)
class Placing:
    method: str
    tau: float | None
    metrics: dict[str, float | None]
    seconds: float
    mlflow_run_id: str


@dataclass(frozen=True)
class Comparison:
    date: date
    status: Literal["compared", "failed"]
    methods: tuple[Placing, ...] = ()  # best first
    mlflow_run_id: str | None = None
    error: str | None = None

    def rows(self) -> list[tuple[str, ...]]:
        return [
            (
                str(rank),
                it.method,
                "" if it.tau is None else f"{it.tau:g}",
                _figure(it, "imputation_error"),
                _figure(it, "imputation_error_new_rows"),
                _figure(it, "imputation_share_wrong"),
                _figure(it, "prediction_error"),
                f"{it.seconds:.1f}",
            )
            for rank, it in enumerate(self.methods, 1)
        ]


def _figure(placing: Placing, name: str) -> str:
    value, std_error = placing.metrics[name], placing.metrics.get(f"{name}_se")
    if value is None:
        return ""
    return f"{value:#.4g}" if std_error is None else f"{value:#.4g} ± {std_error:#.2g}"
