"""Fill, predict, validate and write every record, a block at a time."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from expectations import validator as gx
from expectations.extents import Extents
from ssi.applicability.imputer import ApplicableImputer, inner_imputer
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.numerics.progress import tracked
from ssi.serving import Model
from tasks.common.cluster import in_order
from tasks.common.key_sampling import in_sample
from tasks.common.step import step
from tasks.config import Config
from tasks.config.day_files import ORIGINS_FILE, TABLE
from tasks.history.origins import origins_table
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.completion import Gappy, Traits
from tasks.modelling.filled import Filled
from tasks.modelling.fit import Fit, published_table
from tasks.modelling.records import Records
from tasks.modelling.validation import check_imputed, require
from tasks.records.samples import Samples
from tasks.tables.parsing.selection import is_among
from tasks.tables.writing import ParquetBlocks

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class _Job:
    records: Records
    traits: np.ndarray | None
    published: pd.DataFrame | None  # if the fit has these rows already


@dataclass(frozen=True)
class _Done:
    published: pd.DataFrame
    origins: pd.DataFrame
    checked: gx.SuiteOutcome
    needless: dict[str, int]
    unfitted_losses: np.ndarray
    scores: pd.DataFrame
    seconds: float


@dataclass(frozen=True)
class _Filler:
    """All that a worker needs."""

    imputer: BaseImputer | ApplicableImputer
    model: Model
    outcome: Outcome
    dtypes: pd.Series
    extents: Extents
    fitted_keys: pd.Series
    scored_share: float

    def fill(self, job: _Job) -> _Done:
        records, published, start = job.records, job.published, time.perf_counter()
        if published is None:
            covariates = _gappy(records).completed(self.imputer, job.traits, self.dtypes)
            published = published_table(records, covariates, self.model)
        covariates = published[list(records.covariates)]
        given = records.applicability.infer_reasons(records.covariates)
        needless = (
            inner_imputer(self.imputer).not_applicable(given, covariates) & covariates.notna()
        )
        is_unfitted = records.target.notna() & ~is_among(records.keys, self.fitted_keys)
        with np.errstate(all="ignore"):
            predicted = self.outcome.modelled(published[is_unfitted])
            losses = self.outcome.losses(records.target[is_unfitted], predicted)
        scores = published[in_sample(records.keys, self.scored_share)].set_index(records.keys.name)
        return _Done(
            published=published,
            origins=origins_table(records),
            checked=check_imputed(records, covariates, self.imputer, self.extents),
            needless=needless.sum().to_dict(),
            unfitted_losses=losses,
            scores=scores[list(filter(outputs.is_published, scores))],
            seconds=time.perf_counter() - start,
        )


@step("fill and validate")
def fill(
    config: Config, samples: Samples, fit: Fit, share: float, validator: gx.Validator, folder: Path
) -> Filled:
    """Write the day's table into `folder`, and keep the scores of a `share` of its records."""
    table, fitted = samples.table, samples.fitted
    dtypes, starts = (
        fit.table.dtypes[list(config.covariates)],
        range(0, len(table), table.block_rows),
    )
    outcome, extents = Outcome.of(config, fitted), table.census.extents
    filler = _Filler(fit.imputer, fit.model, outcome, dtypes, extents, fitted.keys, share)
    if starts[1:]:
        logger.info("Filling %s records in %d blocks", f"{len(table):,}", len(starts))
    # One block is not worth the way to a cluster.
    scheduler = config.dask.scheduler if starts[1:] else None
    blocks = in_order(_Filler.fill, filler, _jobs(samples, fit), scheduler)
    filled, outcomes, scores = Filled(), [], []
    with ExitStack() as files:
        published, origins = (
            files.enter_context(
                closing(ParquetBlocks(files.enter_context(path.open("wb")), like, "zstd"))
            )
            for path, like in (
                (folder / TABLE, fit.table),
                (folder / ORIGINS_FILE, origins_table(fitted)),
            )
        )
        for done, _ in zip(blocks, tracked(starts, "Filling blocks of records"), strict=True):
            published.write(done.published)
            origins.write(done.origins)
            outcomes.append(done.checked)
            scores.append(done.scores)
            _count(filled, config, done)
    require(validator.record(outcomes))
    filled.scores = pd.concat(scores)
    return filled


def _jobs(samples: Samples, fit: Fit) -> Iterator[_Job]:
    table, start = samples.table, 0
    if len(samples.fitted) < len(table):
        traits = Traits.of(inner_imputer(fit.imputer), lambda: map(_gappy, table.blocks()))
        yield from (_Job(block, traits.of_rows(_gappy(block)), None) for block in table.blocks())
        return
    for block in table.blocks():
        published = fit.table.iloc[start : (start := start + len(block))]
        yield _Job(block, None, published.reset_index(drop=True))


def _gappy(records: Records) -> Gappy:
    return Gappy(
        records.applicability.infer_reasons(records.covariates), records.target, records.groups
    )


def _count(filled: Filled, config: Config, done: _Done) -> None:
    for name in config.covariates:
        filled.imputed[name] += int(done.published[outputs.flag_of(name)].sum())
        filled.empty[name] += int(done.published[name].isna().sum())
    filled.block_seconds += done.seconds
    filled.needless.update(done.needless)
    filled.unfitted += len(done.unfitted_losses)
    filled.unfitted_losses += float(done.unfitted_losses.sum())
