"""Fill, predict, validate and write every record, a block at a time."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from expectations.validator import Validator
from ssi.data import outputs
from ssi.numerics.progress import tracked
from tasks.common.cluster import in_order
from tasks.common.step import step
from tasks.config import Config
from tasks.config.day_files import ORIGINS_FILE, TABLE
from tasks.history.origins import origins_table
from tasks.modelling.completion import FillJob, fill_jobs
from tasks.modelling.day_table import BlockMaker, imputer_input
from tasks.modelling.filled import Filled
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.validation import require
from tasks.records.samples import Samples
from tasks.tables.parsing.selection import is_among
from tasks.tables.writing import ParquetBlocks

logger = logging.getLogger("ssi.steps")


@step("fill and validate")
def fill(
    config: Config,
    samples: Samples,
    fit: Fit,
    fitted: pd.DataFrame | None,
    validator: Validator,
    folder: Path,
    *,
    is_suspect: bool = False,
) -> tuple[Filled, pd.DataFrame]:
    """Write the day's table into `folder`. Returns its counts, and its rows for `samples.fitted`.

    `fitted` has those rows already if `fit` learned from them today. On a scoring day it is None.
    On a day that `is_suspect`, every record is undecided.
    """
    table, sample = samples.table, samples.fitted
    starts, scheduler = range(0, len(table), table.block_rows), None
    if len(starts) > 1:  # A single block is not worth sending to a cluster.
        logger.info("Filling %s records in %d blocks", f"{len(table):,}", len(starts))
        scheduler = config.dask.scheduler
    maker = BlockMaker.of(config, sample, fit, table.census.extents, is_todays=fitted is not None)
    like = maker.example(sample) if fitted is None else fitted
    outcomes, counts, sampled = [], [], []
    with (
        _parquet(folder / TABLE, like) as published,
        _parquet(folder / ORIGINS_FILE, like=origins_table(sample)) as origins,
    ):

        def jobs() -> Iterator[tuple[Records, FillJob]]:
            done = like[:0] if fitted is None else fitted
            for records, job in fill_jobs(
                table.blocks, imputer_input, fit.imputer, done, rows=len(table)
            ):
                origins.write(origins_table(records))
                yield records, job

        blocks = in_order(BlockMaker.make, maker, jobs(), scheduler)
        for block, _ in zip(blocks, tracked(starts, "Filling blocks of records"), strict=True):
            if is_suspect and fit.model.decisions:
                block.published[outputs.DECISION] = fit.model.decisions.undecided
            published.write(block.published)
            outcomes.append(block.checked)
            counts.append(block.counts)
            if fitted is None:
                sampled.append(block.published[is_among(block.published[config.key], sample.keys)])
    require(validator.record(outcomes))
    return Filled.total(counts), pd.concat(sampled, ignore_index=True) if fitted is None else fitted


@contextmanager
def _parquet(path: Path, like: pd.DataFrame) -> Iterator[ParquetBlocks]:
    with path.open("wb") as file, closing(ParquetBlocks(file, like, "zstd")) as blocks:
        yield blocks
