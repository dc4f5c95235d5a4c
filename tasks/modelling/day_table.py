"""Make a block of the day's table: fill its records, predict from them, and check the result."""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from expectations.extents import Extents, widened
from expectations.validator import SuiteOutcome
from ssi.applicability.imputer import ApplicableImputer, inner_imputer
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.bounds import WithinBounds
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
    fitted_groups: pd.Series | None  # None on a scoring day, whose live figures take that place
    within: WithinBounds

    @classmethod
    def of(
        cls, config: Config, sample: Records, fit: Fit, extents: Extents, *, is_todays: bool
    ) -> Self:
        """`is_todays` says that `fit` learned from `sample`, and not on an earlier day."""
        groups = sample.groups_or_keys if is_todays else None
        if not is_todays:
            extents = _as_learned(extents, inner_imputer(fit.imputer))
        within = WithinBounds.fit(config, sample, with_response=config.imputation.use_response)
        return cls(fit.imputer, fit.model, Outcome.of(config, sample), extents, groups, within)

    def example(self, records: Records) -> pd.DataFrame:
        """Return one row with the table's types. A category has room for the imputer's levels."""
        first = records.take(np.arange(len(records)) == 0)
        covariates = first.covariates.copy()
        for column in inner_imputer(self.imputer).schema_.columns:
            if column.levels:
                cells = covariates[column.name].cat
                gone = [level for level in column.levels if level not in cells.categories]
                covariates[column.name] = cells.add_categories(gone)
        return published_table(first, covariates, self.model)

    def make(self, task: tuple[Records, FillJob]) -> TableBlock:
        (records, job), start = task, time.perf_counter()
        filled, published = job.filled(self.imputer), job.fitted
        if published is None:
            published = published_table(records, self.within.impute(records, filled), self.model)
        checked = check_imputed(records, filled, self.imputer, self.extents)
        counts = self._of_unfitted(records, published)
        for name in records.with_derived(filled):
            counts.imputed[name] = int(published[outputs.flag_of(name)].sum())
            counts.empty[name] = int(published[name].isna().sum())
        counts.block_seconds = time.perf_counter() - start
        return TableBlock(published, checked, counts)

    def _of_unfitted(self, records: Records, published: pd.DataFrame) -> Filled:
        """Add up the losses of the labelled records of which the model saw not even the group."""
        if self.fitted_groups is None:
            return Filled()
        is_unfitted = records.target.notna() & ~is_among(records.groups_or_keys, self.fitted_groups)
        with np.errstate(all="ignore"):
            predicted = self.outcome.modelled(published[is_unfitted])
            losses = self.outcome.losses(records.target[is_unfitted], predicted)
        weights = records.sampling.weights[is_unfitted]
        return Filled(
            unfitted=len(losses),
            unfitted_losses=float((losses * weights).sum()),
            unfitted_weight=float(weights.sum()),
        )


def _as_learned(extents: Extents, imputer: BaseImputer) -> Extents:
    """Widen today's extents by those that `imputer` learned. It fills no column that was empty."""
    learned = {
        column.name: pd.Series(
            pd.Categorical(column.levels) if column.levels else [column.low, column.high]
        )
        for column in imputer.schema_.columns
        if not column.empty
    }
    return {
        name: extent
        for name, extent in widened(extents, pd.DataFrame(learned)).items()
        if name in learned
    }


def imputer_input(records: Records) -> ImputerInput:
    return ImputerInput(records.known_covariates, records.target, records.groups)
