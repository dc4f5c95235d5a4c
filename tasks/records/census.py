"""Counts and a hash of all of a day's records, which are added a block at a time."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
import pandas as pd

from expectations.extents import Extents, widened
from ssi.cells.rules import Notation
from tasks.common.hashing import digest
from tasks.modelling.findings import Coverage, Pattern
from tasks.modelling.records import PARTS_UNUSED_BY_FITS, Records


class Census:
    """No figure depends on the size of the blocks."""

    def __init__(self, blocks: Iterable[Records] = ()) -> None:
        self.rows = self.labelled = self.held_out = 0
        self.patterns = Counter[tuple[str, ...]]()
        self.observed, self.unknown = Counter[str](), Counter[str]()  # by covariate
        self.extents: Extents = {}
        self.classes, self.trainable_classes = Counter[str](), set[str]()
        self.deliveries: dict[str, np.ndarray] = {}  # by source, the records from each delivery
        self._labelled_in = Counter[tuple[str, ...]]()
        self._hashes: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self._notations: dict[str, Notation] = {}
        for records in blocks:
            self.add(records)

    @property
    def missing_rate(self) -> float:
        return self.unknown.total() / (self.rows * len(self.unknown)) if self.rows else 1.0

    @property
    def digest(self) -> str:
        """A hash of all that a fit takes from the records."""
        return digest(
            {name: running.hexdigest() for name, running in self._hashes.items()},
            {name: asdict(self._notations[name]) for name in sorted(self._notations)},
        )

    def coverage(self, sample: Records) -> Coverage:
        patterns = [
            Pattern(sources, rows, self._labelled_in[sources])
            for sources, rows in self.patterns.items()
        ]
        return Coverage(
            rows=self.rows,
            labelled=self.labelled,
            held_out=int(sample.held_out.sum()),
            missing_rate=self.missing_rate,
            patterns=tuple(sorted(patterns, key=lambda pattern: (-pattern.rows, pattern.sources))),
            fitted=len(sample) if len(sample) < self.rows else None,
        )

    def add(self, records: Records) -> None:
        is_labelled, (numbers, sources) = records.target.notna().to_numpy(), records.patterns()
        self.rows += len(records)
        self.labelled += int(is_labelled.sum())
        self.held_out += int(records.held_out.sum())
        for tally, rows in ((self.patterns, numbers), (self._labelled_in, numbers[is_labelled])):
            tally.update(dict(zip(sources, np.bincount(rows).tolist(), strict=False)))
        self.observed.update(records.covariates.count().to_dict())
        self.unknown.update(records.unknown().sum().to_dict())
        self.extents = widened(self.extents, records.known_covariates)
        if isinstance(records.response.dtype, pd.CategoricalDtype):
            self.classes.update(records.response.value_counts().to_dict())
            self.trainable_classes.update(records.response[~records.held_out].dropna().unique())
        for source, origins in records.origins.items():
            counts = origins.value_counts(sort=False).to_numpy()
            self.deliveries[str(source)] = self.deliveries.get(str(source), 0) + counts
        self._notations = records.notations
        for name, part in records.parts().items():
            if name not in PARTS_UNUSED_BY_FITS:
                rows = pd.util.hash_pandas_object(pd.DataFrame(part), index=False, categorize=False)
                self._hashes[name].update(rows.to_numpy().tobytes())
