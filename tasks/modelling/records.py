"""The joined records of one day: one row a key, with a block of columns for each source."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.common.errors import DataError, Place
from tasks.config import Column, Config
from tasks.modelling.findings import Coverage, Pattern, pattern_name
from tasks.tables import fold
from tasks.tables.parsing.keys import mismatch_hint
from tasks.warehouse import Connection, TypedDelivery, views


@dataclass(frozen=True)
class Records:
    """All fields share one order, that of the keys."""

    keys: pd.Series
    covariates: pd.DataFrame
    response: pd.Series  # as delivered
    target: pd.Series  # the response on the scale that it is modelled in
    present: pd.DataFrame  # for each source: does it give this record any value?
    held_out: NDArray[np.bool_]  # labelled, and kept out of every choice and scored fit

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: NDArray[np.bool_]) -> "Records":
        parts = (self.keys, self.covariates, self.response, self.target, self.present)
        keys, covariates, response, target, present = (part[rows] for part in parts)
        if isinstance(target.dtype, pd.CategoricalDtype):
            target = target.cat.remove_unused_categories()
        return Records(keys, covariates, response, target, present, self.held_out[rows])

    def training(self) -> "Records":
        return self.take(~self.held_out)

    def testing(self) -> "Records":
        return self.take(self.held_out)

    def pattern_names(self) -> pd.Series:
        numbers, patterns = self._patterns()
        return pd.Series(np.array(list(map(pattern_name, patterns)), object)[numbers])

    def coverage(self) -> Coverage:
        numbers, sources = self._patterns()
        labelled = self.target.notna().to_numpy()
        counts = zip(sources, np.bincount(numbers), np.bincount(numbers, labelled), strict=True)
        patterns = [Pattern(its, int(rows), int(known)) for its, rows, known in counts]
        return Coverage(
            rows=len(self),
            labelled=int(labelled.sum()),
            held_out=int(self.held_out.sum()),
            missing_rate=float(self.covariates.isna().mean().mean()) if len(self) else 1.0,
            patterns=tuple(sorted(patterns, key=lambda it: (-it.rows, it.sources))),
        )

    def split_keys(self) -> int:
        """How many keys seem to be one person under two spellings, such as 0042 and 42."""
        loose = self.keys.str.lstrip("0").str.lower()
        twins = loose.duplicated(keep=False)
        known = self.present.assign(response=self.response.notna())[twins]
        # A source that has both spellings means two people.
        return int((known.groupby(loose[twins]).sum().max(axis=1) <= 1).sum())

    def digest(self) -> str:
        hashed = hashlib.sha256()
        for part in (self.keys, self.covariates, self.response):
            hashed.update(pd.util.hash_pandas_object(part, index=False).to_numpy().tobytes())
        return hashed.hexdigest()

    def _patterns(self) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
        numbers = self.present.groupby(list(self.present)).ngroup().to_numpy()
        _, first = np.unique(numbers, return_index=True)
        examples = self.present.to_numpy()[first]
        return numbers, [tuple(self.present.columns[row]) for row in examples]


def read_records(
    warehouse: Connection, config: Config, typings: Mapping[str, Sequence[TypedDelivery]]
) -> Records:
    cells, known, in_holdout = views.joined(warehouse, config, typings)
    _require_overlap(config, cells[config.key], known)
    covariates = pd.DataFrame(
        {name: _typed(cells[name], column) for name, column in config.covariates.items()}
    )
    [(name, column)] = config.response.columns.items()
    response = _typed(cells[name], column)
    present = {
        source: covariates[list(settings.columns)].notna().any(axis=1)
        for source, settings in config.sources.items()
    }
    return Records(
        keys=cells[config.key],
        covariates=covariates,
        response=response,
        target=np.log(response) if config.response.transform == "log" else response,
        present=pd.DataFrame(present),
        held_out=(in_holdout & response.notna()).to_numpy(),
    )


def _typed(values: pd.Series, column: Column) -> pd.Series:
    if column.type == "integer":
        return values.astype("Int64")
    if not column.is_category:
        return values
    if column.levels:
        return values.cat.set_categories(pd.Index(column.levels, dtype="str"))
    # Deliveries may spell one level differently. The commonest spelling stands for all.
    counts = values.value_counts()
    spelling: dict[str, str] = {}
    for level in sorted(counts.index, key=lambda it: (-counts[it], it)):
        spelling.setdefault(fold(level), level)
    levels = pd.Index(sorted(spelling.values()), dtype="str")
    codes = levels.get_indexer([spelling[fold(level)] for level in values.cat.categories])
    unified = pd.Categorical.from_codes(np.append(codes, -1)[values.cat.codes], levels)
    return pd.Series(unified, name=values.name)


def _require_overlap(config: Config, keys: pd.Series, known: pd.DataFrame) -> None:
    """A feed whose keys match nobody has another kind of key, not an empty block."""
    shared = known.sum(axis=1) > 1
    for feed, knows in known.items():
        if knows.any() and not knows.all() and not shared[knows].any():
            settings = config.feeds[str(feed)]
            raise DataError(
                f"none of the {knows.sum():,} keys of {feed} is in another source or the response.",
                Place(settings.path or str(feed), column=settings.key or config.key),
                quote=mismatch_hint(keys[knows].head(1000).tolist(), keys[~knows].tolist()),
            )
