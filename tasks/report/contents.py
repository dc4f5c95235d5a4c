"""What the report of one day is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from tasks.config import Config
from tasks.modelling.assessment.stability import Stability
from tasks.modelling.filled import Filled
from tasks.modelling.findings import Check, Findings
from tasks.modelling.links import Link


@dataclass(frozen=True)
class DeliveryLine:
    source: str
    file: str
    rows: int
    faults: int
    sha256: str


@dataclass(frozen=True)
class DayLine:
    """A published day, as its summary gave it."""

    day: date
    figures: Mapping[str, float | None]  # rows, missing_rate, and those of `metrics.of_day`
    method: str | None = None
    warnings: tuple[str, ...] = ()
    needs_attention: bool = False


@dataclass(frozen=True)
class Champion:
    number: int
    day: date


@dataclass(frozen=True)
class Standing:
    """The day in the light of earlier ones."""

    attention: tuple[str, ...]
    promoted: bool
    reason: str
    champion: Champion | None = None  # before this day
    earlier: tuple[DayLine, ...] = ()  # oldest first
    stability: Stability | None = None


@dataclass(frozen=True)
class Contents:
    config: Config
    day: date
    findings: Findings
    table: pd.DataFrame  # as in imputed.parquet, for the fitted records
    filled: Filled
    checks: tuple[Check, ...]
    quarantine: pd.DataFrame  # source, file, line, column, value, reason, key, is_new
    deliveries: tuple[DeliveryLine, ...]
    warnings: tuple[str, ...]
    input_hash: str
    version: str
    standing: Standing
    rules: tuple[str, ...] = ()  # the relations that filled rows keep
    links: tuple[Link, ...] = ()
    undecided: int = 0
    immature: int = 0
