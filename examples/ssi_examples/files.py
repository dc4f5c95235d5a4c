"""The two kinds of file that an example project is made of."""

from importlib.resources import files
from pathlib import Path

import pandas as pd

from tasks.config import Config, load_config


def write_config(example: str, folder: Path) -> Config:
    """Copy the example's settings into `folder`. They say which file gets which columns."""
    path = folder / "ssi.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes((files("ssi_examples") / f"{example}.yaml").read_bytes())
    return load_config(path)


def write_delivery(rows: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # One line end everywhere, so that a delivery has the same hash on every system.
    rows.to_csv(path, lineterminator="\n")
