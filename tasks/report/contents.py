"""What the report of one day is made from."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from tasks.config import Config
from tasks.modelling.findings import Check, Findings


@dataclass(frozen=True)
class DeliveryLine:
    source: str
    file: str
    rows: int
    faults: int
    sha256: str


@dataclass(frozen=True)
class Contents:
    config: Config
    day: date
    findings: Findings
    table: pd.DataFrame  # as in imputed.parquet
    checks: tuple[Check, ...]
    quarantine: pd.DataFrame  # source, file, line, column, value, reason, key
    deliveries: tuple[DeliveryLine, ...]
    warnings: tuple[str, ...]
    input_hash: str
    version: str
