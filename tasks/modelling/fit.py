"""A day's fitted models and findings, and the files that they are kept in."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd
from pydantic import TypeAdapter

from ssi import storage
from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.serving import Model
from tasks.config.day_files import (
    EVALUATION_MODEL,
    FINDINGS,
    HELD_OUT,
    IMPUTER,
    MODEL,
    SAMPLE,
    TABLE,
)
from tasks.modelling.findings import Findings
from tasks.modelling.records import Records

_FINDINGS = TypeAdapter(Findings)


@dataclass(frozen=True)
class Fit:
    table: pd.DataFrame  # of the fitted records
    findings: Findings
    imputer: BaseImputer | ApplicableImputer
    model: Model
    evaluation_model: Model
    held_out: pd.DataFrame | None = None

    @classmethod
    def load(cls, artifacts: Path) -> Self:
        held_out = artifacts / HELD_OUT
        return cls(
            table=pd.read_parquet(
                artifacts / fitted_file([file.name for file in artifacts.iterdir()])
            ),
            findings=_FINDINGS.validate_json((artifacts / FINDINGS).read_bytes()),
            imputer=storage.load(artifacts / IMPUTER),
            model=storage.load(artifacts / MODEL),
            evaluation_model=storage.load(artifacts / EVALUATION_MODEL),
            held_out=pd.read_parquet(held_out) if held_out.exists() else None,
        )

    def write_results(self, folder: Path) -> None:
        sample = self.table if self.findings.coverage.fitted else None
        # Through a file object, because Arrow would read some folder names as addresses.
        for name, table in ((SAMPLE, sample), (HELD_OUT, self.held_out)):
            if table is not None:
                with (folder / name).open("wb") as file:
                    table.to_parquet(file, index=False, compression="zstd")
        (folder / FINDINGS).write_bytes(_FINDINGS.dump_json(self.findings, indent=1))


def fitted_file(names: Collection[str]) -> str:
    """Return which of a day's files has the fitted records, which donors' positions refer to."""
    return SAMPLE if SAMPLE in names else TABLE


def published_table(records: Records, imputed: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Return the keys, the filled covariates with their flags, the response and the predictions.

    The model predicts from the observed covariates, because an imputed cell may reflect the
    response.
    """
    flags = (records.covariates.isna() & imputed.notna()).rename(columns=outputs.flag_of)
    predicted = model.predict(records.covariates)
    predicted = predicted[list(filter(outputs.is_published, predicted))]
    return pd.concat([records.keys, imputed, flags, records.response, predicted], axis=1)
