"""Take the erased records out of a run's three models."""

import hashlib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi import storage
from ssi.forgetting import CannotForgetError, FittedRows, forget
from tasks.config.day_files import DAY_FILES, EVALUATION_MODEL, HELD_OUT, IMPUTER, MODEL, OnErasure
from tasks.erasure.tables import observed, read_table

FOLDERS = tuple(name for name, file in DAY_FILES.items() if file.on_erasure is OnErasure.FORGET)


def cleaned_models(
    folder: Path, table: pd.DataFrame, leaving: NDArray[np.bool_]
) -> dict[str, bytes]:
    """Return the cleaned models' files, by path in the run. Raises `CannotForgetError`."""
    try:
        models = {path: storage.load(folder / path) for path in (IMPUTER, EVALUATION_MODEL, MODEL)}
    except (OSError, ValueError) as error:
        raise CannotForgetError("this release cannot load it") from error
    X = observed(table)
    y = X.pop(X.columns[-1])
    rows = FittedRows(X, np.log(y) if models[MODEL].on_log_scale else y, leaving)
    training = rows
    if not models[EVALUATION_MODEL].has_all_records:
        training = rows.take(~_held_out(folder, table.iloc[:, 0], y))
    files: dict[str, bytes] = {}
    with TemporaryDirectory(prefix="ssi-") as scratch:
        for path, model in models.items():
            fitted_on = training if path == EVALUATION_MODEL else rows
            if fitted_on.leaving.any():
                storage.save(forget(model, fitted_on), Path(scratch, path))
                saved = Path(scratch, path).iterdir()
                files |= {f"{path}/{file.name}": file.read_bytes() for file in saved}
    return files


def _held_out(folder: Path, keys: pd.Series, response: pd.Series) -> NDArray[np.bool_]:
    if (folder / HELD_OUT).exists():
        return keys.isin(read_table(folder / HELD_OUT).iloc[:, 0]).to_numpy()
    # The first release stored no list of the held-out records, and chose them by this hash.
    sides = [int(hashlib.md5(key.encode()).hexdigest()[:8], 16) % 100 < 30 for key in keys]
    return np.array(sides) & response.notna().to_numpy()
