"""Find a covariate that gives the response away, such as one recorded after the outcome."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ssi.cells.spelling import shown
from tasks.common.errors import Place
from tasks.verdict.concern import Concern
from tasks.verdict.pairing import PairedColumn, Pairing

_FEWEST_ROWS = 30
_MOST_ROWS = 20_000
_LEAST_CORRELATION = 0.999
_MOST_UNEXPLAINED = 0.02
_FEWEST_OF_A_CLASS = 10
_LEAST_PURITY = 0.95
_LEAST_OF_THE_CLASS = 0.2
_SIZE = 10.0

REMEDY = "If it is not known when the decision is made, remove it from ssi.yaml."


def of_columns(pairing: Pairing) -> Iterator[Concern]:
    """Flag a value, a filled cell or a source's row that gives the response away."""
    for source in pairing.config.sources:
        if concern := _new_leak(pairing, pairing.presence(source), presence_leak):
            yield concern
            continue
        for column in pairing.columns:
            if column.source == source and (
                concern := _new_leak(pairing, column, leak)
                or _new_leak(pairing, column, _filling_leak)
            ):
                yield concern


def _new_leak(
    pairing: Pairing,
    column: PairedColumn,
    test: Callable[[Place, pd.Series, pd.Series], Concern | None],
) -> Concern | None:
    """Return what `test` finds, unless the baseline had it too, and it was accepted then."""
    place, response = pairing.place(column), pairing.response
    concern = test(place, column.now.values, response.now.values)
    if concern and column.then and response.then and not column.is_stand_in:
        return None if test(place, column.then.values, response.then.values) else concern
    return concern


def presence_leak(place: Place, is_present: pd.Series, response: pd.Series) -> Concern | None:
    """Flag a presence, or an absence, that nearly only the records with one outcome have."""
    both = pd.DataFrame({"x": is_present.astype(bool), "y": response}).dropna()
    for side, having in ((True, "have it"), (False, "lack it")):
        inside, outside = both["y"][both["x"] == side], both["y"][both["x"] != side]
        if min(len(inside), len(outside)) < 2 * _FEWEST_OF_A_CLASS:
            return None
        if outcome := _only_outcome(inside, outside):
            figures = f"nearly all the {len(inside):,} records that {having} {outcome}"
            finding = "whether a record has it gives the response away"
            return Concern(place, finding, figures, remedy=REMEDY, size=_SIZE)
    return None


def _filling_leak(place: Place, covariate: pd.Series, response: pd.Series) -> Concern | None:
    return presence_leak(place, covariate.notna(), response)


def _only_outcome(inside: pd.Series, outside: pd.Series) -> str | None:
    if not isinstance(inside.dtype, pd.CategoricalDtype):
        is_above = inside.quantile(_MOST_UNEXPLAINED) > outside.quantile(1 - _MOST_UNEXPLAINED)
        return "have a higher response than the others" if is_above else None
    level = inside.mode()[0]
    hits, everyone = (inside == level).sum(), (inside == level).sum() + (outside == level).sum()
    # It is no leak that a few records are all of the common class, as in a case-cohort study.
    is_rare = 2 * everyone <= len(inside) + len(outside)
    is_rare |= everyone - hits <= _MOST_UNEXPLAINED * len(outside)
    is_only = hits >= _LEAST_PURITY * len(inside) and hits >= _LEAST_OF_THE_CLASS * everyone
    return f"are {shown(str(level))}" if is_rare and is_only else None


def leak(place: Place, covariate: pd.Series, response: pd.Series) -> Concern | None:
    both = pd.DataFrame({"x": covariate, "y": response}).dropna()
    both = both.iloc[:: 1 + len(both) // _MOST_ROWS]
    if len(both) < _FEWEST_ROWS or both.nunique().min() < 2:
        return None
    is_label = [isinstance(dtype, pd.CategoricalDtype) for dtype in both.dtypes]
    figures = _agreement(both["x"], both["y"]) if is_label[1] else _correlation(both, is_label[0])
    if figures is None:
        return None
    figures = f"{figures} over {len(both):,} records"
    return Concern(place, "it is nearly a copy of the response", figures, remedy=REMEDY, size=_SIZE)


def _correlation(both: pd.DataFrame, is_label: bool) -> str | None:
    x, y = both["x"], both["y"].astype("float64")
    if is_label:
        if x.nunique() > len(x) / _FEWEST_OF_A_CLASS:
            return None
        x = y.groupby(x, observed=True).transform("median")
    if x.nunique() < 2:
        return None
    correlation = abs(np.corrcoef(x.rank(), y.rank())[0, 1])
    return f"a rank correlation of {correlation:.4f}" if correlation >= _LEAST_CORRELATION else None


def _agreement(x: pd.Series, y: pd.Series) -> str | None:
    """Guess each record's class from its level, or from the record with the next value."""
    others = len(y) - y.value_counts().max()
    if others < _FEWEST_OF_A_CLASS:
        return None
    if x.nunique() <= len(x) / _FEWEST_OF_A_CLASS:
        wrong = len(y) - pd.crosstab(x, y).max(axis=1).sum()
    elif isinstance(x.dtype, pd.CategoricalDtype):
        return None
    else:
        classes = y.cat.codes.to_numpy()[np.argsort(x.to_numpy(float), kind="stable")]
        wrong = np.count_nonzero(np.diff(classes)) - (y.nunique() - 1)
    is_leak = wrong <= _MOST_UNEXPLAINED * others
    return f"it tells the class of {1 - wrong / len(y):.1%}" if is_leak else None
