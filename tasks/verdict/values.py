"""Checks on the values that are new or changed since the baseline day."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from ssi.cells.spelling import counted, rounded, shown
from ssi.data.wild import Fence
from tasks.common.errors import Place
from tasks.config import Config
from tasks.config.settings import RESPONSE
from tasks.verdict import drift
from tasks.verdict.cells import ColumnValues, DeliveredValues, deliveries_since, file_of
from tasks.verdict.concern import Concern, are_few, size_of_shares
from tasks.verdict.drift import FEWEST_EARLIER, FEWEST_NEW, Shift
from tasks.verdict.pairing import PairedColumn, Pairing

_OTHER_UNIT = 2.5  # the least factor that is put down to a change of unit
# A rare class has few records in one file, and matters most, so it gets a larger chance.
_CHANCE_FOR_CLASSES = 5e-3


def of_columns(pairing: Pairing) -> Iterator[Concern]:
    for column, then in pairing.compared():
        way, now, chance = comparison_for(pairing.config, column), column.now, pairing.chance
        if way == "by file":
            yield from unlike_values(column.name, then, now, chance, column.source == RESPONSE)
        else:
            concerns = _unlike_column(pairing.place(column), then, now, chance)
            yield from concerns if way == "whole" else map(Concern.as_warning, concerns)


def of_wild_cells(pairing: Pairing) -> Iterator[Concern]:
    for column in pairing.columns:
        # With nothing to compare it with, a wild covariate is only a warning.
        if not column.now.is_category and (column.then or column.source == RESPONSE):
            fence, key = pairing.records.fences.get(column.name), pairing.config.key
            yield from wild_values(column.name, column.then, column.now, key, fence)


def comparison_for(config: Config, column: PairedColumn) -> Literal["by file", "whole", "loose"]:
    """Say how a column is compared with the baseline. A loose comparison can only warn.

    Days since a date, counts and sums grow by themselves. Dated events are tested in their files.
    """
    if (source := config.sources.get(column.source)) is None:
        return "by file"
    summary = source.summaries.get(column.name)
    declared = source.columns.get(summary.column if summary else column.name)
    counts_rows = any(column.name == one.reason for one in config.applicability.presences)
    if counts_rows or (declared is not None and declared.type == "date"):
        return "loose"
    if not source.has_events:
        return "by file"
    grows = declared is None or (summary is not None and summary.is_zero_without_rows)
    return "loose" if source.is_dated or grows else "whole"


def unlike_values(
    name: str, then: ColumnValues, now: ColumnValues, chance: float, is_response: bool = False
) -> Iterator[Concern]:
    """Flag files with unusual values. `chance` bounds a file's rate of false alarms."""
    if then.plain.count() < FEWEST_EARLIER:
        return
    for delivered in deliveries_since(then, now):
        place = Place(delivered.file, column=name)
        concerns = [
            _rescaled(place, then, now, delivered, chance),
            _rewritten(place, then, now, delivered, chance),
            _unlike_earlier(place, then, now, delivered.added, chance, is_response),
            _beyond(place, then, now, delivered, chance),
            # A response is often empty at first.
            None if is_response else blank(place, then, now, delivered, chance),
        ]
        found = sorted(filter(None, concerns), key=lambda concern: concern.severity)
        yield from found[:1]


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
    for label, of_file in wild.groupby(now.files[wild.index].astype("str"), dropna=False):
        verb = "is" if len(of_file) == 1 else "are"
        yield Concern(
            Place(file_of(label) if isinstance(label, str) else "A delivery", column=name),
            f"{counted(len(of_file), 'value')} {verb} far outside all the others",
            f"{of_file.iloc[0]:,.12g} for the {key} {shown(of_file.index[0])}, against "
            f"{rounded(others.min())} to {rounded(others.max())}",
            quotes_rows=True,
            remedy="Correct the file, or give the column a min and a max.",
        )


def blank(
    place: Place, then: ColumnValues, now: ColumnValues, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """Flag a file in which far more cells than usual are empty, among its new rows or in all."""
    usual = then.filled.plain.mean()
    for cells in (pd.concat([delivered.added, delivered.updated]), delivered.added):
        filled = cells.notna().astype(float)
        if len(cells) > cells.count() and drift.stands_out(
            drift.by_coverage, then.filled, now, filled, chance
        ):
            concern = Concern(
                place,
                f"{len(cells) - cells.count():,} of {len(cells):,} cells are empty",
                f"{1 - filled.mean():.0%}, up from {1 - usual:.0%}",
                size=size_of_shares(usual, filled.mean()),
            )
            return concern if filled.mean() * drift.RATIO <= usual else concern.as_warning()
    return None


def _unlike_column(
    place: Place, then: ColumnValues, now: ColumnValues, chance: float
) -> Iterator[Concern]:
    """Flag a column that changed as a whole. It moves a little daily, so the bar is doubled."""
    before, after = then.independent(then.plain), now.independent(now.plain)
    if min(len(before), len(after)) < FEWEST_EARLIER:
        return
    if (shift := drift.by_distance(before, after, 2 * drift.DISTANCE)).is_clear(chance):
        yield _contrast(place, "its values", before, after, shift)
    for delivered in deliveries_since(then, now):
        yield from filter(None, [_beyond(place, then, now, delivered, chance)])
    added = now.plain[then.values.index.get_indexer(now.values.index) < 0]
    if concern := _unlike_earlier(place, then, now, added, chance):
        yield concern.as_warning()


def _unlike_earlier(
    place: Place,
    then: ColumnValues,
    now: ColumnValues,
    added: pd.Series,
    chance: float,
    is_response: bool = False,
) -> Concern | None:
    contrast = partial(_contrast, place, f"{added.count():,} new values", then.plain, added)
    if shift := drift.stands_out(drift.by_distance, then, now, added, chance):
        return contrast(shift)
    chance = _CHANCE_FOR_CLASSES if is_response else chance
    if now.is_category and (shift := drift.stands_out(drift.by_ratio, then, now, added, chance)):
        return contrast(shift) if is_response else contrast(shift).as_warning()
    return None


def _rewritten(
    place: Place, then: ColumnValues, now: ColumnValues, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """Flag a file whose updated values are unlike those that the same records had before."""
    updated = now.independent(delivered.updated)
    replaced, is_part = delivered.replaced[updated.index], _is_part(then, delivered.updated)
    if len(updated) < FEWEST_NEW or (then.is_category and is_part and _are_known(then, updated)):
        return None  # A file of changes may hold just those whose status changed.
    if not (shift := drift.by_distance(replaced, updated)).is_clear(chance):
        return None
    if is_part and drift.has_precedent(drift.by_distance, then, updated):
        return None
    subject = f"the values of {delivered.updated.count():,} records"
    return _contrast(place, subject, replaced, updated, shift)


def _rescaled(
    place: Place, then: ColumnValues, now: ColumnValues, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """Flag changed values that are a multiple of what they were, even among many unchanged."""
    if then.is_category:
        return None
    factors = (delivered.updated / delivered.replaced).dropna()
    factors = factors[(factors > 0) & (factors != 1) & np.isfinite(factors)]
    if len(factors) < FEWEST_NEW or 1 / _OTHER_UNIT < (factor := factors.median()) < _OTHER_UNIT:
        return None
    # A real change that is this large differs from one record to the next.
    alike = now.independent(factors).between(factor / 1.5, factor * 1.5)
    if stats.binom.sf(alike.sum() - 1, len(alike), 1 / 4) >= chance or alike.mean() < 3 / 4:
        return None
    before, after = delivered.replaced[factors.index], delivered.updated[factors.index]
    if _is_part(then, after) and drift.has_precedent(drift.by_distance, then, after):
        return None
    return _contrast(place, f"the values of {len(after):,} records", before, after)


def _beyond(
    place: Place, then: ColumnValues, now: ColumnValues, delivered: DeliveredValues, chance: float
) -> Concern | None:
    """Flag values far outside the earlier range, as when a part of a file is in other units."""
    if then.is_category:
        return None
    values = pd.concat([delivered.added, delivered.updated]).dropna()
    low, high = then.plain.min(), then.plain.max()
    far = values[~values.between(low - (high - low) / 2, high + (high - low) / 2)]
    if (extreme := len(now.independent(far))) < FEWEST_NEW:
        return None
    # The chance that the most extreme of all values, that many of them, are in this one file.
    earlier, in_file = len(then.independent(then.plain)), len(now.independent(values))
    if 2 * stats.hypergeom.pmf(extreme, earlier + in_file, in_file, extreme) >= chance:
        return None
    return Concern(
        place,
        f"{len(far):,} of its {len(values):,} values are far outside the earlier ones",
        f"typically {rounded(far.median())}, against {rounded(low)} to {rounded(high)}",
        quotes_rows=True,
        size=_in_deviations(far.mean() - then.plain.mean(), then.plain) * len(far) / len(values),
    )


def _is_part(then: ColumnValues, cells: pd.Series) -> bool:
    return cells.count() < then.plain.count() / 2


def _are_known(then: ColumnValues, levels: pd.Series) -> bool:
    return bool(levels.isin(then.plain.unique()).all())


def _contrast(
    place: Place, subject: str, before: pd.Series, now: pd.Series, shift: Shift | None = None
) -> Concern:
    """Say how the values differ from those before."""
    before, now = before.dropna(), now.dropna()
    concern = Concern(place, f"{subject} are unlike the earlier ones")
    if shift and shift.level is not None:
        old, new = ((values == shift.level).mean() for values in (before, now))
        return replace(
            concern,
            figures=f"{new:.1%} are {shown(shift.level)}, {_trend(old, new)} {old:.1%}",
            quotes_rows=are_few(max((values == shift.level).sum() for values in (before, now))),
            size=size_of_shares(old, new),
        )
    old, new = before.median(), now.median()
    concern = replace(
        concern,
        figures=f"typically {rounded(new)}, {_trend(old, new)} {rounded(old)}",
        quotes_rows=are_few(len(now)),
        size=_in_deviations(new - old, before),
    )
    factor = max(new / old, old / new) if old * new > 0 else 1
    if factor >= _OTHER_UNIT:
        change = f"about {float(f'{factor:.1g}'):,.0f} times"
        change += " larger" if abs(new) > abs(old) else " smaller"
        remedy = f"Did the unit change? {concern.remedy}"
        finding = f"{subject} are {change} than before"
        return replace(concern, finding=finding, remedy=remedy, size=max(concern.size, factor))
    if concern.size < drift.DISTANCE:  # The spread has changed, and not the middle.
        return replace(concern, figures=f"most are {_range(now)}, against {_range(before)}", size=1)
    return concern


def _in_deviations(difference: float, values: pd.Series) -> float:
    return float(abs(difference) / (values.std() or 1))


def _trend(old: float, new: float) -> str:
    return "up from" if new > old else "down from"


def _range(values: pd.Series) -> str:
    return " to ".join(map(rounded, values.quantile([0.1, 0.9])))
