"""Infer a `rows_in_*` column from the other cells, for rows that come without it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import NONE, Applicability, Presence
from ssi.cells.rules import RowRules
from ssi.data import outputs

_EMPTY_BLOCK = "empty block"


@dataclass(frozen=True)
class InferredPresence:
    """For each record, the level with the fewest rows that its cells allow.

    levels : a gap where nothing shows that the source knows the record
    cases : the level, or a name for having no cell at all. Records of one case look alike
    rests_on_sums : where the level is `none` only because sums are 0, as one row of 0 also gives
    columns : those that the level was inferred from
    """

    levels: pd.Series
    cases: pd.Series
    rests_on_sums: NDArray[np.bool_]
    columns: frozenset[str]

    @classmethod
    def of(
        cls, X: pd.DataFrame, presence: Presence, applicability: Applicability, rules: RowRules
    ) -> Self:
        """`X` has its codes decoded. Its own column for `presence` is not read."""
        levels = X[presence.reason].cat.categories  # for 0 rows, for 1, and perhaps for more
        rows_needed = {
            condition.column: int(condition.holds(levels.to_series()).argmax())
            for condition in applicability.conditions
            if condition.reason == presence.reason
        }
        # Of the summaries that are 0 without rows, only counts have a minimum.
        counts = [name for name in presence.zeros if rules.of(name).low == 0]
        fewest = np.zeros(len(X))
        for name, needed in rows_needed.items():
            fewest = np.maximum(fewest, needed * X[name].notna().to_numpy())
        for name in presence.zeros:
            values = X[name].to_numpy(float, na_value=0)
            fewest = np.maximum(fewest, values if name in counts else values != 0)

        has_cell = X[[*presence.block, *rows_needed]].notna().any(axis=1).to_numpy()
        codes = np.minimum(fewest, len(levels) - 1).astype(np.intp)
        has_total = X[list(presence.zeros)].notna().any(axis=1).to_numpy()
        if not presence.is_complete:
            # A record that is known to have no rows has totals of 0, and not blank ones.
            codes[(codes == 0) & ~(has_total if presence.zeros else has_cell)] = -1
        if len(levels) > 2 and 2 not in rows_needed.values():
            codes[codes == 1] = -1  # no column would show a second row
        inferred = pd.Series(pd.Categorical.from_codes(codes, levels), X.index)
        one_row_would_show = X[counts].notna().any(axis=1).to_numpy() | (1 in rows_needed.values())
        coded = [name for name in applicability.codes if outputs.code_of(name) in rows_needed]
        return cls(
            levels=inferred,
            cases=inferred.astype(object).where(has_cell, _EMPTY_BLOCK),
            rests_on_sums=(inferred == NONE).to_numpy() & has_total & ~one_row_would_show,
            columns=frozenset([*rows_needed, *presence.zeros, *coded]),
        )


def ambiguous_cases(
    X: pd.DataFrame, applicability: Applicability, rules: RowRules
) -> dict[str, tuple[str, ...]]:
    """For each `rows_in_*` column of the records `X`, the cases in which inference was wrong.

    That happens where a source has a row whose cells are all gaps, for example.
    """
    X, cases = applicability.normalise(X), {}
    for presence in applicability.presences:
        inferred = InferredPresence.of(X, presence, applicability, rules)
        is_wrong = inferred.levels.cat.codes != X[presence.reason].cat.codes
        cases[presence.reason] = tuple(sorted(inferred.cases[is_wrong].dropna().unique()))
    return cases
