"""Settle which cells of new rows do not apply, with a remark wherever that is uncertain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.applicability.conditions import NONE, Applicability, Presence
from ssi.applicability.presence import InferredPresence
from ssi.cells.new_rows import Reading, Remark
from ssi.cells.rules import RowRules
from ssi.data import outputs


def apply_conditions(reading: Reading, applicability: Applicability, rules: RowRules) -> Reading:
    """Return `reading` with its reasons filled in, and with no value where none applies."""
    X, remarks = _with_blanks(reading, applicability, rules)
    X = applicability.decode_codes(X)
    for presence in applicability.presences:
        inferred = InferredPresence.of(X, presence, applicability, rules)
        X[presence.reason], doubts = _presence_levels(reading, presence, inferred, rules)
        remarks += [doubt for doubt in doubts if doubt.rows.any()]
        for name in presence.zeros:
            X[name] = X[name].mask(X[name].isna() & (X[presence.reason] == NONE), 0)
    X = applicability.normalise(X)
    remarks += _unused_values(reading.covariates, X, applicability)
    return replace(reading, covariates=X, remarks=tuple(remarks))


def _with_blanks(
    reading: Reading, applicability: Applicability, rules: RowRules
) -> tuple[pd.DataFrame, list[Remark]]:
    """Give each declared blank its reason, in the rows that show any cell of its source."""
    X, remarks = reading.covariates.copy(deep=False), list(reading.remarks)
    for name, is_blank in reading.blanks.items():
        code, reason = outputs.code_of(name), applicability.blanks[name]
        block = [n for n in X if rules.of(n).source == rules.of(name).source]
        is_open = is_blank & reading.covariates[code].isna().to_numpy()
        is_delivered = reading.covariates[block].notna().any(axis=1).to_numpy()
        if code in reading.columns:
            # A day's table has an empty code where the cell was bad, or meant "unknown".
            is_unsure, beside = is_open & is_delivered, code
        else:
            X[code] = X[code].mask(is_open & is_delivered, reason)
            may_be_all_blank = all(n in reading.blanks or rules.of(n).is_derived for n in block)
            is_unsure, beside = is_open & ~is_delivered & may_be_all_blank, "all of its source"
        if is_unsure.any():
            doubt = f"is blank, like {beside}, so it counts as unknown and not as '{reason}'"
            remarks.append(Remark("doubt", name, doubt, is_unsure))
    return X, remarks


def _presence_levels(
    reading: Reading, presence: Presence, inferred: InferredPresence, rules: RowRules
) -> tuple[pd.Series, list[Remark]]:
    """The levels that the rows gave, or else the inferred ones; and the doubts about those."""
    name, levels = presence.reason, inferred.levels
    is_empty = reading.covariates[name].isna().to_numpy()
    # A rejected cell may have shown more rows than the others do.
    is_understated = np.zeros(len(levels), dtype=bool)
    for remark in reading.remarks:
        if remark.kind in ("bad", "unseen") and remark.column in inferred.columns:
            is_understated |= remark.rows & (levels != levels.cat.categories[-1]).to_numpy()
    levels = levels.mask(is_understated)
    is_ambiguous = inferred.cases.isin(rules.of(name).ambiguous_cases).to_numpy()
    is_uncertain = is_empty & (is_understated | is_ambiguous | inferred.rests_on_sums)

    doubts = []
    if name in reading.columns:
        # A day's table has an empty cell here for a record of which the source knows nothing.
        would_be_none = is_empty & (levels == NONE).to_numpy()
        reason = f"is empty, so it counts as unknown and not as '{NONE}'"
        doubts.append(Remark("doubt", name, reason, would_be_none))
        levels = levels.mask(would_be_none)
        is_uncertain &= levels.notna().to_numpy()
    taken_as = levels.astype(object).fillna("unknown").to_numpy()
    for level in np.unique(taken_as[is_uncertain]):
        reason = f"was not given and cannot be told from the other cells, so it counts as '{level}'"
        doubts.append(Remark("doubt", name, reason, is_uncertain & (taken_as == level)))
    return reading.covariates[name].mask(is_empty, levels), doubts


def _unused_values(
    given: pd.DataFrame, settled: pd.DataFrame, applicability: Applicability
) -> Iterator[Remark]:
    for name in dict.fromkeys(condition.column for condition in applicability.conditions):
        had_value = given[name].notna() & ~given[name].isin(applicability.placeholders(name))
        if (rows := (had_value & settled[name].isna()).to_numpy()).any():
            yield Remark("doubt", name, "does not apply, so it was not used", rows)
