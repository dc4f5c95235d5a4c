"""How the gaps are filled."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tasks.config.section import Section

TAU_SELECTORS = ("interchangeable", "cv", "holdout")
MOST_DRAWS = 200


class Imputation(Section):
    method: Literal["ssi", "adaptive", "auto"] = "auto"
    tau: float | str | None = None
    tau_grid: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(None, min_length=1)
    kernel: Literal["gaussian", "laplacian", "cauchy"] = "gaussian"
    sweeps: int = Field(0, ge=0)
    solver: Literal["auto", "exact", "anchors"] = "auto"
    use_response: bool = True
    n_jobs: int | None = Field(None, ge=1)
    rules: bool | None = None  # by default on, unless the method is ssi
    draws: int = Field(0, ge=0, le=MOST_DRAWS)

    @property
    def threads(self) -> int:
        """As the estimators' `n_jobs`."""
        return self.n_jobs or -1

    def for_choice(self) -> dict[str, Any]:
        """The arguments of `choose_imputer`."""
        return self.model_dump() | {"n_jobs": self.threads, "gives_up": True}

    @model_validator(mode="before")
    @classmethod
    def _tau_alone_means_ssi(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("tau") is not None and not given.get("method"):
            return {**given, "method": "ssi"}
        return given

    @field_validator("tau", mode="before")
    @classmethod
    def _selector_or_number(cls, given: Any) -> float | str:
        return given if given in TAU_SELECTORS else _tau_number(given)

    @model_validator(mode="after")
    def _adaptive_has_no_tau(self) -> Self:
        if self.method == "adaptive" and self.tau is not None:
            raise ValueError("the adaptive method has no tau; remove it, or set method: ssi")
        return self


def _tau_number(given: Any) -> float:
    try:
        tau = float(given)
    except (TypeError, ValueError):
        tau = math.nan
    if not 0 <= tau < math.inf:
        raise ValueError(f"'{given}' is not {', '.join(TAU_SELECTORS)} or a number from 0 up")
    return tau
