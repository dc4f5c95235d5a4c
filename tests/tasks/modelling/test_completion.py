"""A person's traits agree across blocks, as they would in one table."""

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer
from ssi.applicability.conditions import Applicability, Condition
from ssi.applicability.imputer import with_applicability
from tasks.modelling.completion import ImputerInput, fill_jobs

PERSON = pd.Series(np.tile(np.arange(150), 3))


@pytest.fixture
def truth():
    rng = np.random.default_rng(0)
    base, extra = rng.integers(30, 70, 150)[PERSON] * 1.0, rng.integers(0, 40, 450) * 1.0
    loan = pd.Categorical(rng.choice(["car", "none"], 450))
    return pd.DataFrame({"base": base, "extra": extra, "total": base + extra, "loan": loan})


def in_blocks(X, applicability=None):
    """Fitted without the first twenty people, each of whose rows is in another block."""
    imputer = with_applicability(applicability or Applicability(), AdaptiveSSIImputer())
    fitted = imputer.fit_transform(X[PERSON >= 20], key=PERSON[PERSON >= 20])
    blocks = [slice(start, start + 150) for start in (0, 150, 300)]

    def input_of(rows):
        return ImputerInput(X[rows], None, PERSON[rows])

    jobs = fill_jobs(lambda: blocks, input_of, imputer, fitted, rows=len(X))
    return pd.concat(job.filled(imputer) for _, job in jobs)


def test_trait_that_a_later_row_determines_is_not_guessed(truth):
    X = truth.assign(base=truth.base.mask(PERSON < 10), total=truth.total.mask(truth.index < 10))
    pd.testing.assert_frame_equal(in_blocks(X), truth)


def test_wild_trait_is_not_copied(truth):
    X = truth[["base", "extra"]].assign(base=truth.base.mask(PERSON == 0))
    X.loc[0, "base"] = 9_999_999
    wild, second, third = in_blocks(X).base[PERSON == 0]
    assert wild == 9_999_999
    assert 30 <= second == third <= 70


def test_trait_stays_out_of_rows_to_which_it_does_not_apply(truth):
    X = truth[["loan", "extra"]].assign(base=truth.base.where(truth.loan == "car"))
    filled = in_blocks(X, Applicability.of([Condition("base", "loan", ("car",))]))
    pd.testing.assert_frame_equal(filled, X)
