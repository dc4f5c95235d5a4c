"""A synthetic lender whose applicants slowly change, and are fewer and younger at weekends."""

from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

FIRST_DAY = date(2026, 1, 5)  # a Monday
DAYS_OF_HISTORY = 15  # in the first delivery
GROWTH = 1.01
DRIFT = 0.005  # standard deviations a day
WEEKEND_SHARE = 0.5
LASTING_CHANGE = 50  # From this day on, the new applicants' rents are higher.
RESPONSES = {"income": "number", "default": "category"}  # about one in 15 defaults
MODES = ("changes", "snapshot", "decided")  # the last: snapshots, read as of each decision
_APPLICATIONS = [1] * 18 + [2, 4]  # of a client

Files = dict[str, pd.DataFrame | str]

_COLUMNS = {
    "form": {"client": "id", "account": "id", "age": "integer", "region": "category"}
    | {"rent": "number"},
    "card": {"spent": "number", "arrears": "number"},
    "bureau": {"score": "number", "loans": "integer"},
    "debts": {"owed": "number"},
}


def configure(folder: Path, response: str = "income", mode: str = "changes") -> Path:
    """The bureau and the debts always come as snapshots, and the other files as `mode` says."""
    delivery = "changes" if mode == "changes" else "snapshot"
    sources: dict[str, dict[str, Any]] = {
        name: {"path": f"{name}/{{date}}.csv", "columns": columns, "delivery": delivery}
        for name, columns in _COLUMNS.items()
    }
    sources["card"]["join"] = "account"
    sources["bureau"]["delivery"] = "snapshot"
    sources["debts"] |= {"delivery": "snapshot", "absent": "none"}
    outcome = {"path": "income/{date}.csv", "column": response, "delivery": delivery}
    settings = {
        "name": "lender",
        "key": "id",
        "group": "client",
        "response": outcome | {"type": RESPONSES[response]},
        "sources": sources,
        "imputation": {"tau": 0.5},
    }
    if mode == "decided":
        sources["form"]["columns"] = _COLUMNS["form"] | {"applied": "date"}
        settings["decided"] = "applied"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / "ssi.yaml"


def files_of(number: int, size: int, seed: int, mode: str = "changes") -> Files:
    """The deliveries of a day, counted from 0, for `size` applications a day at the start."""
    everyone = pd.concat([_applicants(earlier, size, seed) for earlier in range(number + 1)])
    due = _applicants(number, size, seed) if mode == "changes" else everyone
    tables = {
        "form": due,
        "card": due[due["has_card"]].drop_duplicates("account"),
        "bureau": everyone[everyone["known"]],
        "debts": everyone[everyone["owed"] > 0],
    }
    files: Files = {
        name: rows[["account" if name == "card" else "id", *_COLUMNS[name]]]
        for name, rows in tables.items()
    }
    if mode == "decided":
        files["form"] = due[["id", *_COLUMNS["form"], "applied"]]
    return files | {"income": due.loc[due["labelled"], ["id", "default", "income"]]}


def deliver(folder: Path, number: int, files: Files) -> date:
    day = FIRST_DAY + timedelta(number)
    for name, rows in files.items():
        (folder / name).mkdir(exist_ok=True)
        text = rows if isinstance(rows, str) else rows.to_csv(index=False)
        (folder / name / f"{day}.csv").write_text(text)
    return day


@cache
def _applicants(number: int, size: int, seed: int) -> pd.DataFrame:
    """A day's applications. Those of one client differ only in their key, score and outcome."""
    generator = np.random.default_rng([seed, number])
    is_weekend = (FIRST_DAY + timedelta(number)).weekday() >= 5
    days = DAYS_OF_HISTORY if number == 0 else WEEKEND_SHARE if is_weekend else 1
    count = generator.poisson(size * GROWTH**number * days / np.mean(_APPLICATIONS))
    means = generator.normal(DRIFT * number, size=count)

    def sign_of_means(noise: float) -> np.ndarray:
        return means + noise * generator.normal(size=len(means))

    in_arrears, in_debt = generator.random(count) < 0.2, generator.random(count) < 0.4
    clients = pd.DataFrame(
        {
            "client": [f"C{number:03d}{row:06d}" for row in range(count)],
            "account": [f"K{number:03d}{row:06d}" for row in range(count)],
            "age": np.clip(40 - 12 * is_weekend + 8 * sign_of_means(1.2), 18, 90).astype(int),
            "region": np.digitize(sign_of_means(1.5), [-1.5, 0, 2]),
            "rent": (2000 * np.exp(0.2 * sign_of_means(0.8))).round(2),
            "spent": np.exp(6 + 0.9 * sign_of_means(0.8)).round(2),
            "arrears": (in_arrears * 100 * generator.pareto(1.5, count)).round(2),
            "loans": generator.poisson(np.exp(0.3 * means)),
            "owed": (in_debt * np.exp(7 - 0.3 * sign_of_means(1.5))).round(2),
            "has_card": generator.random(count) < 0.6,
            "known": generator.random(count) < 0.5,
        }
    )
    if number >= LASTING_CHANGE:
        clients["rent"] = (clients["rent"] * 1.6).round(2)
    owner = np.repeat(np.arange(count), generator.choice(_APPLICATIONS, count))
    means = means[owner]
    return clients.iloc[owner].assign(
        id=[f"A{number:03d}{row:06d}" for row in range(len(owner))],
        applied=FIRST_DAY + timedelta(number),
        score=(650 + 50 * sign_of_means(0.6)).round(1),
        income=(3000 * np.exp(0.2 * sign_of_means(0.4))).round(1),
        default=(sign_of_means(1) < -2.1).astype(int),
        labelled=generator.random(len(owner)) < 0.9,
    )
