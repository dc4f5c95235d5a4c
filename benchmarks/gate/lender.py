"""A synthetic lender whose business grows, and whose applicants slowly change."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

FIRST_DAY = date(2026, 1, 1)
DAYS_OF_HISTORY = 15  # in the first delivery
GROWTH = 1.01
DRIFT = 0.005  # standard deviations a day
RESPONSES = {"income": "number", "default": "category"}  # about one in 25 defaults

Files = dict[str, pd.DataFrame | str]

_COLUMNS = {
    "form": {"age": "integer", "region": "category", "rent": "number"},
    "card": {"spent": "number", "arrears": "number"},
    "bureau": {"score": "number", "loans": "integer"},
}


def configure(folder: Path, response: str = "income") -> Path:
    sources = {
        name: {"path": f"{name}/{{date}}.csv", "columns": columns, "required": True}
        for name, columns in _COLUMNS.items()
    }
    sources["bureau"]["delivery"] = "snapshot"
    settings = {
        "name": "lender",
        "key": "id",
        "response": {"path": "income/{date}.csv", "column": response, "type": RESPONSES[response]},
        "sources": sources,
        "imputation": {"tau": 0.5},
    }
    folder.mkdir(parents=True)
    (folder / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / "ssi.yaml"


def files_of(number: int, size: int, seed: int) -> Files:
    """The deliveries of a day, counted from 0, for `size` applicants a day at the start."""
    today = _applicants(number, size, seed)
    everyone = pd.concat([_applicants(earlier, size, seed) for earlier in range(number + 1)])
    tables = {
        "form": today,
        "card": today[today["has_card"]],
        "bureau": everyone[everyone["known"]],
    }
    files: Files = {name: rows[["id", *_COLUMNS[name]]] for name, rows in tables.items()}
    return files | {"income": today.loc[today["labelled"], ["id", "default", "income"]]}


def deliver(folder: Path, number: int, files: Files) -> date:
    day = FIRST_DAY + timedelta(number)
    for name, rows in files.items():
        (folder / name).mkdir(exist_ok=True)
        text = rows if isinstance(rows, str) else rows.to_csv(index=False)
        (folder / name / f"{day}.csv").write_text(text)
    return day


def _applicants(number: int, size: int, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng([seed, number])
    count = generator.poisson(size * GROWTH**number * (1 if number else DAYS_OF_HISTORY))
    means = generator.normal(DRIFT * number, size=count)

    def sign_of_means(noise: float) -> np.ndarray:
        return means + noise * generator.normal(size=count)

    in_arrears = generator.random(count) < 0.2
    return pd.DataFrame(
        {
            "id": [f"A{number:03d}{row:06d}" for row in range(count)],
            "age": np.clip(40 + 8 * sign_of_means(1.2), 18, 90).astype(int),
            "region": np.digitize(sign_of_means(1.5), [-1.5, 0, 2]),
            "rent": (2000 * np.exp(0.2 * sign_of_means(0.8))).round(2),
            "spent": np.exp(6 + 0.9 * sign_of_means(0.8)).round(2),
            "arrears": (in_arrears * 100 * generator.pareto(1.5, count)).round(2),
            "score": (650 + 50 * sign_of_means(0.6)).round(1),
            "loans": generator.poisson(np.exp(0.3 * means)),
            "income": (3000 * np.exp(0.2 * sign_of_means(0.4))).round(1),
            "default": (sign_of_means(1) < -2.4).astype(int),
            "has_card": generator.random(count) < 0.6,
            "known": generator.random(count) < 0.5,
            "labelled": generator.random(count) < 0.9,
        }
    )
