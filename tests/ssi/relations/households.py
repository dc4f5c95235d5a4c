"""A synthetic table in which each kind of relation holds."""

import numpy as np
import pandas as pd


def households(n=300, seed=0):
    rng = np.random.default_rng(seed)
    income = rng.lognormal(8, 0.4, n).round(2)
    limit = rng.choice([1_000.0, 2_000.0, 5_000.0, 10_000.0], n)
    rent, food, other = (rng.gamma(4, scale, n).round() for scale in (200, 60, 20))
    debt, height = rng.gamma(2, 500, n).round(), rng.normal(170, 10, n).round(1)
    invests, owns = rng.random((2, n)) < [[0.35], [0.5]]
    table = pd.DataFrame(
        {
            "income": income,
            "limit": limit,
            "balance": (limit * rng.beta(2, 1, n)).round(),
            "rent": rent,
            "food": food,
            "other": other,
            "spending": rent + food + other,
            "debt": debt,
            "burden": (debt / income).round(3),
            "cm": height,
            "inches": (height / 2.54).round(1),
            "invests": np.where(invests, "yes", "no"),
            "invested": invests * rng.lognormal(6, 0.5, n).round(),
            "tenure": np.where(owns, "owner", "tenant"),
            "mortgage": np.where(owns, rng.normal(900, 150, n).round(), np.nan),
            "newsletter": np.where(rng.random(n) < 0.3, "x", None),
        }
    )
    return table.astype(dict.fromkeys(["rent", "food", "other", "spending"], "Int64"))


def with_gaps(table, share=0.2, seed=1):
    return table.mask(np.random.default_rng(seed).random(table.shape) < share)


def breaches(t):
    """How many rows break each relation."""
    broken = {
        "order": t["balance"] > t["limit"],
        "sum": t["rent"] + t["food"] + t["other"] != t["spending"],
        "sign": (t[["rent", "food", "other", "debt"]] < 0).any(axis=1),
        "ratio": (t["debt"] / t["income"] - t["burden"]).abs() > 0.001,
        "units": (t["cm"] / 2.54 - t["inches"]).abs() > 0.051,
        "zero": (t["invests"] == "no") != (t["invested"] == 0),
    }
    return {name: int(rows.sum()) for name, rows in broken.items() if rows.any()}
