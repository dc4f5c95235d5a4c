"""Make a block of the day's table: fill its records, predict from them, and check the result."""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from expectations.extents import Extents
from expectations.validator import SuiteOutcome
from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.serving import Model
from tasks.common.key_sampling import in_sample
from tasks.config import Config
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.completion import FillJob, ImputerInput
from tasks.modelling.filled import Filled
from tasks.modelling.fit import Fit, published_table
from tasks.modelling.records import Records
from tasks.modelling.validation import check_imputed
from tasks.tables.parsing.selection import is_among


@dataclass(frozen=True)
class TableBlock:
    published: pd.DataFrame
    checked: SuiteOutcome
    counts: Filled


@dataclass(frozen=True)
class BlockMaker:
    """All that a worker needs besides the block itself."""

    imputer: BaseImputer | ApplicableImputer
    model: Model
    outcome: Outcome
    extents: Extents
    fitted_groups: pd.Series
    scored_share: float

    @classmethod
    def of(
        cls, config: Config, fitted: Records, fit: Fit, extents: Extents, scored_share: float
    ) -> Self:
        outcome = Outcome.of(config, fitted)
        return cls(fit.imputer, fit.model, outcome, extents, fitted.groups_or_keys, scored_share)

    def make(self, task: tuple[Records, FillJob]) -> TableBlock:
        (records, job), start = task, time.perf_counter()
        filled, published = job.filled(self.imputer), job.fitted
        if published is None:
            published = published_table(records, filled, self.model)
        checked = check_imputed(records, filled, self.imputer, self.extents)
        losses = self._unfitted_losses(records, published)
        scores = published[in_sample(records.keys, self.scored_share)].set_index(records.keys.name)
        counts = Filled(
            scores=scores[list(filter(outputs.is_published, scores))],
            unfitted=len(losses),
            unfitted_losses=float(losses.sum()),
        )
        for name in records.covariates:
            counts.imputed[name] = int(published[outputs.flag_of(name)].sum())
            counts.empty[name] = int(filled[name].isna().sum())
        counts.block_seconds = time.perf_counter() - start
        return TableBlock(published, checked, counts)

    def _unfitted_losses(self, records: Records, published: pd.DataFrame) -> np.ndarray:
        """Return the losses of the labelled records of which the model saw not even the group."""
        is_unfitted = records.target.notna() & ~is_among(records.groups_or_keys, self.fitted_groups)
        with np.errstate(all="ignore"):
            predicted = self.outcome.modelled(published[is_unfitted])
            return self.outcome.losses(records.target[is_unfitted], predicted)


def imputer_input(records: Records) -> ImputerInput:
    return ImputerInput(records.known_covariates, records.target, records.groups)
