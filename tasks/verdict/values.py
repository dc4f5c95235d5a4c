"""Values that a delivery brought, and that are unlike those of the trusted day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from ssi.cells.spelling import counted, shown
from ssi.data.wild import Fence
from tasks.common.errors import Place
from tasks.verdict.cells import ColumnValues, DeliveredValues, deliveries_since
from tasks.verdict.concern import Concern, are_few, rounded
from tasks.verdict.drift import category_gap, number_gap, share_move

_DISTANCE = 0.25
_FEWEST_TRUSTED = 20
_FEWEST_NEW = 3
# A move from the whole past is excused if the last deliveries make it plausible: that is drift.
_CHANCE_OF_DRIFT = 0.01
_BLANK_SHARE = 0.5


def unlike_values(
    name: str, then: ColumnValues, now: ColumnValues, chance: float, may_be_blank: bool = False
) -> Iterator[Concern]:
    """At most one concern for each file. `chance` bounds the rate of false alarms for one."""
    trusted = then.plain.dropna()
    if len(trusted) < _FEWEST_TRUSTED:
        return
    for delivered in deliveries_since(then, now):
        place = Place(delivered.file, column=name)
        concern = (
            _moved(place, then, trusted, delivered, chance)
            or _rewritten(place, then, trusted, delivered, chance)
            or (None if then.is_category else _beyond(place, trusted, delivered, chance))
            or (None if may_be_blank else _blank(place, then, delivered, chance))
        )
        if concern:
            yield concern


def unlike_column(
    place: Place, then: ColumnValues, now: ColumnValues, chance: float
) -> Concern | None:
    """The column as a whole. It moves a little every day, so the move must be twice as large."""
    before, after = then.plain.dropna(), now.plain.dropna()
    if len(before) < _FEWEST_TRUSTED:
        return None
    if _differ(before, after, chance, 2 * _DISTANCE):
        return Concern(place, "its values have changed as a whole", *_contrast(before, after))
    deliveries = () if then.is_category else deliveries_since(then, now)
    return next(filter(None, (_beyond(place, before, new, chance) for new in deliveries)), None)


def wild_values(
    name: str, then: ColumnValues | None, now: ColumnValues, key: str, fence: Fence | None = None
) -> Iterator[Concern]:
    """Wild cells that the trusted day did not have. An extract brings its own `fence`."""
    values = now.plain.dropna()
    is_wild_now = (fence or Fence.of(values.to_numpy())).flags(values.to_numpy())
    wild, others = values[is_wild_now], values[~is_wild_now]
    if then is not None and len(wild):
        # A placeholder date, or one huge account's sum, grows a little every day.
        had_much_the_same = (wild / then.plain.reindex(wild.index)).between(1 / 2, 2)
        wild = wild[~wild.between(then.plain.min(), then.plain.max()) & ~had_much_the_same]
    for file, own in wild.groupby(now.files.astype("str").fillna("A delivery")[wild.index]):
        verb = "is" if len(own) == 1 else "are"
        yield Concern(
            Place(str(file), column=name),
            f"{counted(len(own), 'value')} {verb} far outside all the others",
            f"{own.iloc[0]:,.12g} for the {key} {shown(own.index[0])}, against "
            f"{rounded(others.min())} to {rounded(others.max())}",
            quotes_rows=True,
            remedy="Correct the file, or give the column a min and a max.",
        )


def _moved(
    place: Place, then: ColumnValues, trusted: pd.Series, delivered: DeliveredValues, chance: float
) -> Concern | None:
    added = delivered.added.dropna()
    if not _differ(trusted, added, chance):
        return None
    recent = then.recent(len(added)).dropna()
    if len(recent) >= _FEWEST_TRUSTED and not _differ(recent, added, _CHANCE_OF_DRIFT):
        return None
    finding = f"its {len(added):,} new values are unlike the earlier ones"
    return Concern(place, finding, *_contrast(trusted, added))


def _rewritten(
    place: Place, then: ColumnValues, trusted: pd.Series, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """People whose values change may be unlike the rest, so each is set against their own."""
    updated = delivered.updated.dropna()
    replaced = delivered.replaced[updated.index]
    if then.is_category and len(updated) < len(trusted) / 2 and updated.isin(trusted).all():
        return None  # A file of changes may hold just those whose status changed.
    if not _differ(replaced, updated, chance):
        return None
    finding = f"it changes the values of {len(updated):,} records as a whole"
    return Concern(place, finding, *_contrast(replaced, updated))


def _beyond(
    place: Place, trusted: pd.Series, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """A part of a file in other units hardly moves its distribution."""
    values = pd.concat([delivered.added, delivered.updated]).dropna()
    low, high = trusted.min(), trusted.max()
    far = values[~values.between(low - (high - low) / 2, high + (high - low) / 2)]
    # The chance that the most extreme of all values, that many of them, are in this one file.
    everyone = len(trusted) + len(values)
    by_chance = 2 * stats.hypergeom.pmf(len(far), everyone, len(values), len(far))
    if len(far) < _FEWEST_NEW or by_chance >= chance:
        return None
    return Concern(
        place,
        f"{len(far):,} of its {len(values):,} values are far outside the earlier ones",
        f"their median is {rounded(far.median())}, against {rounded(low)} to {rounded(high)}",
        quotes_rows=True,
    )


def _blank(
    place: Place, then: ColumnValues, delivered: DeliveredValues, chance: float
) -> Concern | None:
    cells = pd.concat([delivered.added, delivered.updated])
    for earlier in (then.recent(len(cells)), then.plain[then.files.notna()]):
        if not len(earlier) or cells.notna().mean() > _BLANK_SHARE * earlier.notna().mean():
            return None
        if not share_move(earlier.count(), len(earlier), cells.count(), len(cells), chance):
            return None
    figures = f"{cells.isna().mean():.0%} of {len(cells):,}, against {earlier.isna().mean():.0%}"
    return Concern(place, "most of its cells are empty", figures)


def _differ(before: pd.Series, now: pd.Series, chance: float, least: float = _DISTANCE) -> bool:
    if min(len(before), len(now)) < _FEWEST_NEW:
        return False
    distance, by_chance = (number_gap if now.dtype == np.float64 else category_gap)(before, now)
    return distance >= least and by_chance < chance


def _contrast(before: pd.Series, now: pd.Series) -> tuple[str, bool]:
    """The figures, and whether so few rows are behind them that they could give one away."""
    if now.dtype == np.float64:
        return f"{_middle(now)}, against {_middle(before)}", are_few(len(now))
    old, new = (values.value_counts(normalize=True) for values in (before, now))
    level = new.sub(old, fill_value=0).idxmax()
    figures = f"{new[level]:.0%} are {shown(str(level))}, against {old.get(level, 0):.0%}"
    return figures, are_few(int((now == level).sum()))


def _middle(values: pd.Series) -> str:
    low, median, high = map(rounded, values.quantile([0.25, 0.5, 0.75]))
    return f"a median of {median} with half from {low} to {high}"
