"""A row's main reasons: its largest contributions, under names that an applicant can be told."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ssi.applicability.conditions import Applicability
from ssi.cells.rules import RowRules
from ssi.data import outputs

Adverse = Literal["low", "high"]

MOST_REASONS = 4
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Reasons:
    """Arrays (n, 4), the largest effect first. A row with fewer reasons has None and NaN."""

    names: np.ndarray
    effects: np.ndarray

    def table(self, index: pd.Index) -> pd.DataFrame:
        """Return the reasons as columns, in nullable types so that JSON writes a gap as null."""
        ranks = range(MOST_REASONS)
        names = {
            outputs.reason(rank + 1): pd.array(self.names[:, rank], "string") for rank in ranks
        }
        effects = {
            outputs.effect(rank + 1): pd.array(self.effects[:, rank], "Float64") for rank in ranks
        }
        return pd.DataFrame(names | effects, index)


def absence_of(name: str) -> str:
    return f"{name} (absent)"


def main_reasons(
    effects: pd.DataFrame,
    covariates: pd.DataFrame,
    rules: RowRules,
    adverse: Adverse | None,
) -> Reasons:
    """Pick each row's largest `effects`, one for each of the `covariates` before imputation."""
    named = _with_absence_named(effects, covariates.isna(), rules)
    values = np.column_stack(list(named.values()))
    weights = {None: np.abs(values), "high": values, "low": -values}[adverse]
    order = np.argsort(-weights, axis=1, kind="stable")[:, :MOST_REASONS]
    counts = np.take_along_axis(weights, order, axis=1) > _NEGLIGIBLE

    shape, ranked = (len(values), MOST_REASONS), np.s_[:, : order.shape[1]]
    reasons = Reasons(np.full(shape, None, dtype=object), np.full(shape, np.nan))
    reasons.names[ranked] = np.array([*named, None], dtype=object)[np.where(counts, order, -1)]
    reasons.effects[ranked] = np.where(counts, np.take_along_axis(values, order, axis=1), np.nan)
    return reasons


def by_cause(
    effects: pd.DataFrame, covariates: pd.DataFrame, applicability: Applicability
) -> dict[str, np.ndarray]:
    """Move the effect of each cell that does not apply to the category that says so."""
    ruled_out = applicability.not_applicable(covariates)
    moved = {name: effects[name].to_numpy(float, copy=True) for name in effects}

    def move(origin: str, target: str, rows: np.ndarray) -> None:
        moved[target][rows] += moved[origin][rows]
        moved[origin][rows] = 0

    for name in applicability.codes:
        # Where a number has a value, the effect of having one belongs to the number.
        move(outputs.code_of(name), name, ~ruled_out[name].to_numpy())
    for condition in reversed(applicability.conditions):
        cause = covariates[condition.reason]
        fails = cause.notna().to_numpy() & ~condition.holds(cause)
        move(condition.column, condition.reason, fails | ruled_out[condition.reason].to_numpy())
    return moved


def _with_absence_named(
    effects: pd.DataFrame, gaps: pd.DataFrame, rules: RowRules
) -> dict[str, np.ndarray]:
    """Rename the effects of gaps. A source that a row lacks altogether makes one reason."""
    blocks: dict[str, list[str]] = {}
    for name in effects:
        blocks.setdefault(rules.of(name).source or name, []).append(name)
    named: dict[str, np.ndarray] = {}

    def add(reason: str, effect: np.ndarray, rows: np.ndarray) -> None:
        named[reason] = named.get(reason, 0) + np.where(rows, effect, 0)

    for source, names in blocks.items():
        lacks_source = gaps[names].all(axis=1).to_numpy()
        for name in names:
            is_gap = gaps[name].to_numpy()
            add(name, effects[name], ~is_gap)
            add(absence_of(source), effects[name], lacks_source)
            add(absence_of(name), effects[name], is_gap & ~lacks_source)
    return named
