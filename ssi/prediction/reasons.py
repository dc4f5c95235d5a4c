"""A row's main reasons: its largest contributions, under names that an applicant can be told."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ssi.applicability.conditions import Applicability
from ssi.cells.rules import RowRules
from ssi.data import outputs
from ssi.storage import stored

Adverse = Literal["low", "high"]

MOST_REASONS = 4
NEGLIGIBLE = 1e-9


@stored("wording")
@dataclass(frozen=True)
class Wording:
    """The user's words for reasons."""

    reasons: dict[str, str] = field(default_factory=dict)  # by column
    labels: dict[str, str] = field(default_factory=dict)  # by column
    absences: dict[str, str] = field(default_factory=dict)  # by source

    def texts(self, name: str, covariates: pd.DataFrame, rules: RowRules) -> np.ndarray:
        """Return what each row is told of the reason `name`."""
        if name not in covariates:
            absent = name.removesuffix(absence_of(""))
            is_source = any(rule.source == absent for rule in rules.columns.values())
            unknown = f"{self.labels.get(absent, absent)} is unknown"
            text = self.absences.get(absent, f"{absent} is absent") if is_source else unknown
            return np.full(len(covariates), text, dtype=object)
        cells, label = covariates[name], self.labels.get(name, name)
        if name in self.reasons or not isinstance(cells.dtype, pd.CategoricalDtype):
            return np.full(len(cells), self.reasons.get(name, label), dtype=object)
        return (f"{label}: " + cells.astype(str)).to_numpy(object)


@dataclass(frozen=True)
class Reasons:
    """Arrays (n, 4), the largest effect first. A row with fewer reasons has None and NaN."""

    names: np.ndarray
    effects: np.ndarray
    texts: np.ndarray | None = None

    def columns(self) -> dict[str, ExtensionArray]:
        """Return the names and effects, in nullable types so that JSON writes a gap as null."""
        return _ranked(outputs.reason, self.names, "string") | _ranked(
            outputs.effect, self.effects, "Float64"
        )

    def text_columns(self) -> dict[str, ExtensionArray]:
        return {} if self.texts is None else _ranked(outputs.reason_text, self.texts, "string")


def absence_of(name: str) -> str:
    return f"{name} (absent)"


def main_reasons(
    effects: pd.DataFrame,
    covariates: pd.DataFrame,
    rules: RowRules,
    adverse: Adverse | None,
    wording: Wording | None = None,
    least: float = NEGLIGIBLE,
) -> Reasons:
    """Pick each row's largest `effects`, one for each of the `covariates` before imputation."""
    named = _with_absence_named(effects, covariates.isna(), rules)
    values = np.column_stack(list(named.values()))
    weigh = {None: np.abs, "high": np.positive, "low": np.negative}[adverse]
    words = np.array([wording and wording.reasons.get(name) for name in named], dtype=object)
    for word in set(filter(None, words)):
        # Columns with the same words count as one, under the name of the weightiest.
        alike = np.flatnonzero(words == word)
        total, first = values[:, alike].sum(axis=1), weigh(values[:, alike]).argmax(axis=1)
        values[:, alike] = total[:, None] * (first[:, None] == np.arange(len(alike)))
    order = np.argsort(-weigh(values), axis=1, kind="stable")[:, :MOST_REASONS]
    largest = np.take_along_axis(values, order, axis=1)
    counts = weigh(largest) > least

    shape, ranked = (len(values), MOST_REASONS), np.s_[:, : order.shape[1]]
    names, sizes = np.full(shape, None, dtype=object), np.full(shape, np.nan)
    names[ranked] = np.array([*named, None], dtype=object)[np.where(counts, order, -1)]
    sizes[ranked] = np.where(counts, largest, np.nan)
    if wording is None:
        return Reasons(names, sizes)
    texts = names.copy()
    for name in set(filter(None, names.flat)):
        texts = np.where(names == name, wording.texts(name, covariates, rules)[:, None], texts)
    return Reasons(names, sizes, texts)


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


def _ranked(
    name_of: Callable[[int], str], cells: np.ndarray, dtype: Literal["string", "Float64"]
) -> dict[str, ExtensionArray]:
    return {name_of(rank): pd.array(column, dtype) for rank, column in enumerate(cells.T, 1)}
