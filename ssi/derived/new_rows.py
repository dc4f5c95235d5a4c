"""Compute the derived columns of new rows from the inputs that only they read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.cells.new_rows import Reading, Remark
from ssi.cells.rules import RowRules
from ssi.derived.columns import Derivations

UNDEFINED = "cannot be computed from these values, as in a division by zero, so it is a gap"


def apply_derivations(reading: Reading, derivations: Derivations, rules: RowRules) -> Reading:
    """Return `reading` with what its inputs give, and without the inputs themselves.

    A day's table has such a column but not its inputs, so a row may give either.
    """
    given, remarks = reading.covariates, list(reading.remarks)
    computed = derivations.added_to(given)
    for name in given.columns.intersection(derivations.names):
        if (rows := _differs(given[name], computed[name])).any():
            reason = "differs from what its expression gives, which was used instead"
            remarks.append(Remark("doubt", name, reason, rows))
    undefined = derivations.undefined(given).items()
    remarks += [Remark("doubt", name, UNDEFINED, rows) for name, rows in undefined if rows.any()]
    inputs = [name for name in given if rules.of(name).is_input]
    lacking = (name for name in given.columns if name not in reading.columns)
    needed = derivations.needed_for(lacking).reads
    remarks = [
        remark
        for remark in remarks
        if remark.kind != "absent" or remark.column not in inputs or remark.column in needed
    ]
    return replace(reading, covariates=computed[given.columns.drop(inputs)], remarks=tuple(remarks))


def _differs(given: pd.Series, computed: pd.Series) -> np.ndarray:
    if isinstance(given.dtype, pd.CategoricalDtype):
        is_same = given.astype(object) == computed.astype(object)
    else:
        # A file may hold fewer digits.
        is_same = np.isclose(given.astype(float), computed.astype(float), rtol=1e-3)
    return np.asarray(given.notna() & ~is_same)
