"""Which keys have a record on a day, and when each was decided."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.config import Config
from tasks.warehouse.link_checks import require_overlap
from tasks.warehouse.views import Rows


@dataclass(frozen=True)
class Decisions:
    keys: pd.Series  # in order
    days: NDArray[np.int64]  # since 1970
    undecided: int = 0
    warnings: tuple[str, ...] = ()

    def dates(self, config: Config) -> pd.Series | None:
        dates = pd.Series(self.days.astype("datetime64[D]"), name=config.decided)
        return dates if config.decided else None


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def decisions_of(
    config: Config, rows: Mapping[str, Rows], day: date, chosen: Collection[str] | None
) -> Decisions:
    tomorrow = day_number(day) + 1
    if chosen is not None:
        return _of_chosen(config, rows, tomorrow, _in_order(config, [pd.Series(list(chosen))]))
    joined = {name for name, source in config.sources.items() if source.join}
    keyed = {feed: own for feed, own in rows.items() if feed not in joined}
    require_overlap(config, {feed: own.keys for feed, own in keyed.items()})
    if not config.decided:
        keys = _in_order(config, [_keys_before(own, tomorrow) for own in keyed.values()])
        return Decisions(keys, np.full(len(keys), tomorrow))

    keys = _in_order(config, [own.keys for own in keyed.values()])
    days = _decision_days(config, rows, keys)
    is_decided, undecided = days < tomorrow, int(np.isnan(days).sum())
    warning = (
        f"Keys with no {config.decided} in {config.deciding_source} were left out: {undecided:,}. "
        f"If a source knows more keys than have a record, give it 'join: {config.key}'."
    )
    return Decisions(
        keys[is_decided].reset_index(drop=True),
        days[is_decided].astype(np.int64),
        undecided,
        (warning,) if undecided else (),
    )


def _of_chosen(
    config: Config, rows: Mapping[str, Rows], tomorrow: int, keys: pd.Series
) -> Decisions:
    """A chosen key always has a record. Without a decision date, it is yet to be decided."""
    if not config.decided:
        return Decisions(keys, np.full(len(keys), tomorrow))
    days = _decision_days(config, rows, keys)
    undated = int(np.isnan(days).sum())
    warning = (
        f"Keys with no {config.decided} count as decided on {np.datetime64(tomorrow, 'D')}: "
        f"{undated:,}."
    )
    filled = np.nan_to_num(days, nan=tomorrow).astype(np.int64)
    return Decisions(keys, filled, warnings=(warning,) if undated else ())


def _decision_days(
    config: Config, rows: Mapping[str, Rows], keys: pd.Series
) -> NDArray[np.float64]:
    own = rows[config.deciding_source or ""]
    cell = own.cells[config.decided or ""]
    query = f"SELECT key, floor(arg_max_null({cell}, rank)) AS day FROM {own.sql} GROUP BY key"
    return own.query(query).to_pandas().set_index("key")["day"].reindex(keys).to_numpy(float)


def _keys_before(rows: Rows, day: int) -> pd.Series:
    time = rows.rules.time
    return rows.keys_where(f"{rows.cells[time]} < {day}") if time else rows.keys


def _in_order(config: Config, parts: list[pd.Series]) -> pd.Series:
    keys = pd.concat(parts).astype("str").drop_duplicates()
    return keys.sort_values(ignore_index=True).rename(config.key)
