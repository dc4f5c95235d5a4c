"""Write several completed tables, for analyses that must allow for the imputation."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssi.evaluation.selection import choose_imputer
from tasks.common.step import step
from tasks.config import Config
from tasks.config.day_files import DRAWS_FILE
from tasks.modelling.bounds import WithinBounds, exact_cells
from tasks.modelling.records import Records
from tasks.tables.writing import write_table
from tasks.verdict.results import Results

logger = logging.getLogger("ssi.steps")


@step("draw")
def draw(results: Results, folder: Path) -> None:
    config, records = results.config, results.records
    logger.info("Drawing %d completed tables", config.imputation.draws)
    given = records.known_covariates
    table = pd.concat([records.keys, given, records.response, records.weights], axis=1)
    # Only the adaptive method can draw. It is fitted here if the day used the other.
    settings: dict[str, Any] = config.imputation.for_choice() | {"method": "adaptive"}
    settings |= records.applicability.imputer_settings
    adaptive = choose_imputer(given, records.target, random_state=config.seed, **settings)
    stacked = adaptive.draw(results.imputer, table, records.target, records.groups)
    assert stacked is not None
    if records.applicability:
        gaps = pd.concat([given] * (config.imputation.draws + 1), ignore_index=True)
        stacked[list(given)] = records.applicability.clear_inapplicable(gaps, stacked[list(given)])
    if records.bounds is not None or records.derivations.columns:
        stacked = stacked.assign(**_with_bounds_and_derived(config, records, stacked))
    write_table(stacked, folder / DRAWS_FILE)


def _with_bounds_and_derived(
    config: Config, records: Records, stacked: pd.DataFrame
) -> pd.DataFrame:
    """Return the covariates of `stacked` with a draw for each bound, and the derived columns."""
    within = WithinBounds.fit(config, records, with_response=config.imputation.use_response)
    rng, index = np.random.default_rng(config.seed), records.covariates.index
    tables = [
        within.impute(records, copy[list(records.covariates)].set_axis(index), rng)
        for _, copy in stacked.groupby(".imp")
    ]
    tables[0] = tables[0].mask(exact_cells(records).isna() & records.covariates.notna())
    return pd.concat(map(records.with_derived, tables), ignore_index=True)
