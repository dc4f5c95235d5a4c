"""Synthetic tables of any length, with the truth behind their gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from ssi_examples.applicants import draw_applicants

from ssi.evaluation.metrics import imputation_error

SOURCES = [
    ["credit_min", "credit_max", "credit_union", "credit_use_number", "credit_use_amount"],
    ["shopping_amount", "shopping_number"],
    ["phone_plansum", "phone_totalsum"],
    ["payment_amount", "card_number"],
    ["approval_number", "fraud_score"],
]
# The paper's Table 1.
PATTERNS = {"11111": 113, "11110": 29, "11011": 231, "11100": 220, "11000": 1161, "01000": 636}


@dataclass(frozen=True)
class Sample:
    X: pd.DataFrame
    y: pd.Series
    truth: pd.DataFrame

    def error(self, filled: pd.DataFrame) -> float:
        return imputation_error(self.truth, filled, self.X.isna()).overall or 0.0


def credit(n: int) -> Sample:
    """The credit example's 13 covariates, in the paper's six patterns."""
    random = np.random.default_rng(0)
    applicants = draw_applicants(n, random)
    truth = applicants[[name for source in SOURCES for name in source]].astype(float)
    truth = truth.astype({"credit_use_number": "category", "credit_use_amount": "category"})
    present = np.array([[flag == "1" for flag in pattern] for pattern in PATTERNS])
    shares = np.array(list(PATTERNS.values())) / sum(PATTERNS.values())
    known = random.choice(present, n, p=shares).repeat([len(s) for s in SOURCES], axis=1)
    return Sample(truth.where(known), np.log(applicants["income"]), truth)


def wide(n: int, sources: int = 20, columns_each: int = 10) -> Sample:
    """Each source has a factor of its own beside a common one, and knows half of the rows."""
    random = np.random.default_rng(0)
    common = random.normal(size=(n, 1))
    own = random.normal(size=(n, sources)).repeat(columns_each, axis=1)
    truth = pd.DataFrame(0.6 * common + 0.6 * own + 0.5 * random.normal(size=own.shape))
    known = (random.random((n, sources)) < 0.5).repeat(columns_each, axis=1)
    return Sample(truth.where(known), pd.Series(common[:, 0] + random.normal(size=n)), truth)
