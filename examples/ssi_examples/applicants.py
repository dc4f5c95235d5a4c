"""Synthetic loan applicants: thirteen covariates and an income, driven by four hidden traits.

Only the columns' meanings come from Lan, Chen, Zou and Tsai (arXiv 2205.07302, Table 2).
Every figure here is invented.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

Values = NDArray[np.float64]


def draw_applicants(count: int, rng: Generator) -> pd.DataFrame:
    """Complete rows, with a `footprint` that ranks how many sources would know each applicant."""
    wealth, own_spending, own_borrowing, own_risk = rng.standard_normal((4, count))
    spending = 0.6 * wealth + 0.8 * own_spending
    borrowing = 0.4 * wealth + 0.3 * own_spending + 0.85 * own_borrowing
    risk = -0.5 * wealth + 0.4 * own_borrowing + 0.75 * own_risk
    # Income gains from wealth ever faster, and from spending only up to a point.
    earning = 0.36 * wealth + 0.04 * wealth**2 + 0.16 * np.tanh(spending) - 0.05 * risk
    return pd.DataFrame(
        {
            **_cards(wealth, spending, borrowing, rng),
            **_purchases(wealth, spending, rng),
            **_loans(wealth, borrowing, risk, rng),
            "income": _amount(6500, earning, 0.2, rng).round().astype(int),
            "footprint": 0.3 * wealth + 0.3 * borrowing + rng.standard_normal(count),
        }
    )


def _cards(wealth: Values, spending: Values, borrowing: Values, rng: Generator) -> dict:
    highest = _amount(20_000, 0.55 * wealth + 0.12 * borrowing, 0.25, rng)
    lowest = highest / (1 + _amount(1.2, 0.45 * borrowing, 0.4, rng))
    total = highest + lowest * _amount(1.6, 0.5 * borrowing, 0.25, rng).clip(min=1)
    blur = 0.5 * rng.standard_normal((2, len(wealth)))
    return {
        "credit_min": _credit_limit(lowest),
        "credit_max": _credit_limit(highest),
        "credit_union": _credit_limit(total),
        "credit_use_number": 1 + np.digitize(spending + blur[0], [-0.6, 0.4, 1.3]),
        "credit_use_amount": 1 + np.digitize(0.7 * wealth + 0.3 * spending + blur[1], [-0.2, 0.9]),
    }


def _purchases(wealth: Values, spending: Values, rng: Generator) -> dict:
    plan = _amount(420, 0.25 * wealth + 0.3 * np.tanh(spending), 0.18, rng)
    extras = _amount(110, 0.55 * spending, 0.4, rng)
    # The middle earners order most often.
    orders = _amount(7, 0.55 * spending - 0.1 * wealth**2, 0.25, rng)
    return {
        "shopping_amount": _amount(160, 0.4 * wealth + 0.15 * spending, 0.28, rng).round(2),
        "shopping_number": orders.round(1),
        "phone_plansum": plan.round(2),
        "phone_totalsum": (plan + extras).round(2),
    }


def _loans(wealth: Values, borrowing: Values, risk: Values, rng: Generator) -> dict:
    odds = _amount(0.4, 0.8 * risk, 0.35, rng)
    return {
        "payment_amount": _amount(1800, 0.45 * wealth + 0.3 * borrowing, 0.3, rng).round(2),
        "card_number": 1 + rng.poisson(2.2 * np.exp(0.45 * borrowing + 0.15 * wealth)),
        "approval_number": rng.poisson(1.1 * np.exp(0.55 * risk + 0.3 * borrowing)),
        "fraud_score": (100 * odds / (1 + odds)).round(1),
    }


def _amount(median: float, effect: Values, noise: float, rng: Generator) -> Values:
    """Log-normal, and so skewed like money."""
    return median * np.exp(effect + noise * rng.standard_normal(len(effect)))


def _credit_limit(amount: Values) -> NDArray[np.int64]:
    """Banks grant limits in steps of 500."""
    return 500 * np.ceil(amount / 500).astype(np.int64)
