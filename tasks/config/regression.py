"""The user's own model for the day's table of coefficients."""

from collections.abc import Collection
from typing import Any, Literal

from pydantic import Field, field_validator

from tasks.config.field_error import FieldError
from tasks.config.section import Section


class Regression(Section):
    formula: str
    family: Literal["linear", "logistic", "poisson", "cox"] | None = None
    auxiliary: tuple[str, ...] = ()
    clusters: str | None = None
    strata: str | None = None
    m: int = Field(20, ge=2)

    def reads(self, columns: Collection[str], predictors: Collection[str]) -> list[str]:
        """Return which of the `columns` it reads, or refuse it. A `.` stands for the predictors."""
        # Only a project with a formula waits for formulaic to load.
        from ssi.pooling.formula import Formula, FormulaError, require

        try:
            formula = Formula.read(self.formula, columns, predictors)
            formula.family(self.family)
            for name in (named := [*self.auxiliary, *filter(None, [self.clusters, self.strata])]):
                require(name, columns, "This")
        except FormulaError as error:
            raise FieldError(["regression"], str(error).rstrip(".")) from None
        return [*formula.outcome_columns, *formula.columns, *named]

    @field_validator("auxiliary", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given
