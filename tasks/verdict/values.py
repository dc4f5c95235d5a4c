"""Checks that compare a delivery's values with those of the baseline day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from ssi.cells.spelling import counted, shown
from ssi.data.wild import Fence
from tasks.common.errors import Place
from tasks.verdict.cells import ColumnValues, DeliveredValues, deliveries_since
from tasks.verdict.concern import Concern, are_few, rounded
from tasks.verdict.drift import category_distance, number_distance, share_move

_DISTANCE = 0.25
_FEWEST_EARLIER = 20
_FEWEST_NEW = 3
# Values that differ from the whole past but not from the last deliveries are only drifting.
_CHANCE_OF_DRIFT = 0.01
_BLANK_SHARE = 0.5


def unlike_values(
    name: str, then: ColumnValues, now: ColumnValues, chance: float, may_be_blank: bool = False
) -> Iterator[Concern]:
    """Flag files with unusual values, once each. `chance` bounds a file's rate of false alarms."""
    earlier_values = then.plain.dropna()
    if len(earlier_values) < _FEWEST_EARLIER:
        return
    for delivered in deliveries_since(then, now):
        place = Place(delivered.file, column=name)
        concern = (
            _moved(place, then, earlier_values, delivered, chance)
            or _rewritten(place, then, earlier_values, delivered, chance)
            or (None if then.is_category else _beyond(place, earlier_values, delivered, chance))
            or (None if may_be_blank else _blank(place, then, delivered, chance))
        )
        if concern:
            yield concern


def unlike_column(
    place: Place, then: ColumnValues, now: ColumnValues, chance: float
) -> Concern | None:
    """Flag a column that changed as a whole. It moves a little daily, so the bar is doubled."""
    before, after = then.plain.dropna(), now.plain.dropna()
    if len(before) < _FEWEST_EARLIER:
        return None
    if _differ(before, after, chance, 2 * _DISTANCE):
        return Concern(place, "its values have changed as a whole", *_contrast(before, after))
    deliveries = () if then.is_category else deliveries_since(then, now)
    return next(filter(None, (_beyond(place, before, new, chance) for new in deliveries)), None)


def wild_values(
    name: str, then: ColumnValues | None, now: ColumnValues, key: str, fence: Fence | None = None
) -> Iterator[Concern]:
    """Flag wild cells that the baseline did not have. A sample needs the `fence` of all rows."""
    values = now.plain.dropna()
    is_wild_now = (fence or Fence.of(values.to_numpy())).flags(values.to_numpy())
    wild, others = values[is_wild_now], values[~is_wild_now]
    if then is not None and len(wild):
        # A placeholder date, or one huge account's sum, grows a little every day.
        had_much_the_same = (wild / then.plain.reindex(wild.index)).between(1 / 2, 2)
        wild = wild[~wild.between(then.plain.min(), then.plain.max()) & ~had_much_the_same]
    for file, of_file in wild.groupby(now.files.astype("str").fillna("A delivery")[wild.index]):
        verb = "is" if len(of_file) == 1 else "are"
        yield Concern(
            Place(str(file), column=name),
            f"{counted(len(of_file), 'value')} {verb} far outside all the others",
            f"{of_file.iloc[0]:,.12g} for the {key} {shown(of_file.index[0])}, against "
            f"{rounded(others.min())} to {rounded(others.max())}",
            quotes_rows=True,
            remedy="Correct the file, or give the column a min and a max.",
        )


def _moved(
    place: Place,
    then: ColumnValues,
    earlier_values: pd.Series,
    delivered: DeliveredValues,
    chance: float,
) -> Concern | None:
    added = delivered.added.dropna()
    if not _differ(earlier_values, added, chance):
        return None
    recent = then.recent(len(added)).dropna()
    if len(recent) >= _FEWEST_EARLIER and not _differ(recent, added, _CHANCE_OF_DRIFT):
        return None
    finding = f"its {len(added):,} new values are unlike the earlier ones"
    return Concern(place, finding, *_contrast(earlier_values, added))


def _rewritten(
    place: Place,
    then: ColumnValues,
    earlier_values: pd.Series,
    delivered: DeliveredValues,
    chance: float,
) -> Concern | None:
    """Flag a file whose updated values are unlike those that the same records had before."""
    updated = delivered.updated.dropna()
    replaced = delivered.replaced[updated.index]
    if (
        then.is_category
        and len(updated) < len(earlier_values) / 2
        and updated.isin(earlier_values).all()
    ):
        return None  # A file of changes may hold just those whose status changed.
    if not _differ(replaced, updated, chance):
        return None
    finding = f"it changes the values of {len(updated):,} records as a whole"
    return Concern(place, finding, *_contrast(replaced, updated))


def _beyond(
    place: Place, earlier_values: pd.Series, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """Flag values far outside the earlier range, as when a part of a file is in other units."""
    values = pd.concat([delivered.added, delivered.updated]).dropna()
    low, high = earlier_values.min(), earlier_values.max()
    far = values[~values.between(low - (high - low) / 2, high + (high - low) / 2)]
    # The chance that the most extreme of all values, that many of them, are in this one file.
    everyone = len(earlier_values) + len(values)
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
    distance, by_chance = (number_distance if now.dtype == np.float64 else category_distance)(
        before, now
    )
    return distance >= least and by_chance < chance


def _contrast(before: pd.Series, now: pd.Series) -> tuple[str, bool]:
    """Describe both sets of values, and say whether so few rows could give a person away."""
    if now.dtype == np.float64:
        return f"{_middle(now)}, against {_middle(before)}", are_few(len(now))
    old, new = (values.value_counts(normalize=True) for values in (before, now))
    level = new.sub(old, fill_value=0).idxmax()
    figures = f"{new[level]:.0%} are {shown(str(level))}, against {old.get(level, 0):.0%}"
    return figures, are_few(int((now == level).sum()))


def _middle(values: pd.Series) -> str:
    low, median, high = map(rounded, values.quantile([0.25, 0.5, 0.75]))
    return f"a median of {median} with half from {low} to {high}"
