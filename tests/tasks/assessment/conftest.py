"""Records made in memory, so that the tests choose what is true of them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer
from tasks.assess import assess
from tasks.config import Config
from tasks.impute import impute
from tasks.modelling.findings import Findings, Selection
from tasks.modelling.fit import Fit, published_table
from tasks.modelling.records import Records
from tasks.records.census import Census
from tasks.regress import regress


@pytest.fixture(scope="session")
def make_records():
    return _records


@pytest.fixture(scope="session")
def assessed():
    return _assessed


def _records(blocks, response, name="y", settings=(), **fields):
    """`blocks` gives each source's columns of numbers. A response of text is a category."""
    response = pd.Series(response, name=name)
    is_category = not pd.api.types.is_numeric_dtype(response)
    settings = dict(settings)
    config = Config(
        name="made",
        key="id",
        response={"path": "y.csv", "column": name, "type": "category" if is_category else "number"}
        | settings.pop("response", {}),
        sources={
            source: {"path": "x.csv", "columns": dict.fromkeys(block, "number")}
            for source, block in blocks.items()
        },
        **settings,
    )
    frames = {source: pd.DataFrame(block) for source, block in blocks.items()}
    response = response.astype("category") if is_category else response
    held_out = fields.pop("held_out", np.arange(len(response)) % 3 == 0)
    return config, Records(
        keys=pd.Series(response.index.map("k{}".format), name="id"),
        covariates=pd.concat(frames.values(), axis=1),
        response=response,
        target=np.log(response) if config.response.transform == "log" else response,
        present=pd.DataFrame({name: block.notna().any(axis=1) for name, block in frames.items()}),
        held_out=held_out & response.notna().to_numpy(),
        origins=pd.DataFrame(index=response.index),
        **fields,
    )


def _assessed(config, records):
    imputed = impute.__wrapped__(config, records, AdaptiveSSIImputer(random_state=0))
    regressed = regress.__wrapped__(config, records, AdaptiveSSIImputer(random_state=0))
    fit = Fit(
        Findings(
            Census([records]).coverage(records),
            Selection("adaptive"),
            imputed.findings,
            regressed.findings,
        ),
        imputed.imputer,
        regressed.model,
        regressed.evaluation_model,
    )
    table = published_table(records, imputed.covariates, regressed.model)
    fit = assess.__wrapped__(config, records, fit, table, regressed.yardsticks)
    return SimpleNamespace(**vars(fit), table=table)
