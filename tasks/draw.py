"""Write several completed tables, for analyses that must allow for the imputation."""

import logging
from pathlib import Path

import pandas as pd

from ssi import AdaptiveSSIImputer, long_table
from ssi.evaluation.selection import choose_imputer
from tasks.common.step import step
from tasks.config.day_files import DRAWS_FILE
from tasks.tables.writing import write_table
from tasks.verdict.results import Results

logger = logging.getLogger("ssi.steps")


@step("draw")
def draw(results: Results, folder: Path) -> None:
    config, records = results.config, results.records
    logger.info("Drawing %d completed tables", config.imputation.draws)
    conditions, count = records.applicability, config.imputation.draws
    given = conditions.infer_reasons(records.covariates)
    sampler = results.imputer
    if not isinstance(sampler, AdaptiveSSIImputer):
        # The paper's method has no draws.
        settings = config.imputation.for_choice()
        settings.update(method="adaptive")
        sampler = choose_imputer(
            given, records.target, random_state=config.seed, **settings
        ).imputer
        sampler.fit(given, records.target, records.groups)
    table = pd.concat([records.keys, given, records.response], axis=1)
    stacked = long_table(sampler, table, records.target, count, records.groups)
    if conditions:
        gaps = pd.concat([given] * (count + 1), ignore_index=True)
        stacked[list(given)] = conditions.clear_inapplicable(gaps, stacked[list(given)])
    write_table(stacked, folder / DRAWS_FILE)
