"""The one list of a day's files, in output/ and among its MLflow run's artifacts.

A new file is one entry here. If it is a table, or holds nobody's data, erasure needs no edit.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto


class OnErasure(Enum):
    """What erasing a person does to a file."""

    NOTHING = auto()  # It holds nobody's data.
    DROP_ROWS = auto()  # Their rows go.
    DROP_ROWS_AND_VALUES = auto()  # So do the values that only they had, from the other rows.
    DROP_FAULTS = auto()  # Their rows go. Each row's key is the id by which its source is joined.
    FORGET = auto()  # The model forgets their rows, or is withdrawn.
    GO_WITH_MODEL = auto()  # It holds no row, but names levels, so it goes if the model does.
    REWRITE = auto()  # Code in tasks/erasure/ knows this file's format, and rewrites it.


@dataclass(frozen=True)
class DayFile:
    on_erasure: OnErasure
    # Of a table, by name or by position. By default, the column named like the project's key.
    key_column: str | int | None = None


DAY_FILES: dict[str, DayFile] = {}  # by name


def _listed(name: str, on_erasure: OnErasure, key_column: str | int | None = None) -> str:
    DAY_FILES[name] = DayFile(on_erasure, key_column)
    return name


TABLE = _listed("imputed.parquet", OnErasure.DROP_ROWS_AND_VALUES, key_column=0)
# Like TABLE, for the fitted records of a day that has more.
SAMPLE = _listed("sample.parquet", OnErasure.DROP_ROWS_AND_VALUES, key_column=0)
HELD_OUT = _listed("held_out.parquet", OnErasure.DROP_ROWS_AND_VALUES, key_column=0)
LIVE_FILE = _listed("live.parquet", OnErasure.DROP_ROWS_AND_VALUES, key_column=0)
DRAWS_FILE = _listed("draws.parquet", OnErasure.DROP_ROWS_AND_VALUES)
ORIGINS_FILE = _listed("origins.parquet", OnErasure.DROP_ROWS, key_column=0)
QUARANTINE_FILE = _listed("quarantine.csv", OnErasure.DROP_FAULTS, key_column="key")
FINDINGS = _listed("findings.json", OnErasure.REWRITE)
REPORT_FILE = _listed("report.html", OnErasure.REWRITE)
REPORT_CONTENTS = _listed("report.json", OnErasure.REWRITE)
VALIDATION_FILE = _listed("validation.json", OnErasure.REWRITE)
DATA_DOCS = _listed("data_docs", OnErasure.REWRITE)
ERASURE_MARK = _listed("erasure.txt", OnErasure.NOTHING)
SCORECARD_FILE = _listed("scorecard.csv", OnErasure.GO_WITH_MODEL)
SCORECARD_SQL = _listed("scorecard.sql", OnErasure.GO_WITH_MODEL)

# Only in output/.
RUN_FILE = _listed("run.json", OnErasure.REWRITE)
ERROR_FILE = _listed("error.txt", OnErasure.REWRITE)

# Only in MLflow.
IMPUTER = _listed("imputer", OnErasure.FORGET)
EVALUATION_MODEL = _listed("evaluation_model", OnErasure.FORGET)
WHEELS = "wheels"  # in the model's folder
MODEL_FOLDER = _listed("model", OnErasure.FORGET)
MODEL = f"{MODEL_FOLDER}/data/estimator"  # where MLflow's layout puts the estimator
DELIVERIES_FILE = _listed("deliveries.json", OnErasure.NOTHING)
SETTINGS_FILE = _listed("settings.json", OnErasure.NOTHING)
TAU_CURVE_FILE = _listed("tau_curve.csv", OnErasure.NOTHING)


def fitted_file(names: Collection[str]) -> str:
    """Return which of a day's files has the fitted records, which donors' positions refer to."""
    return SAMPLE if SAMPLE in names else TABLE
