"""With a key, a person's other rows inform their gaps."""

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, SSIImputer, load, save
from ssi.adaptive.people import People
from ssi.forgetting import FittedRows, forget

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("brief_training")]

rng = np.random.default_rng(0)
KEY = rng.permutation(np.repeat(np.arange(150), 5))
dose, own, noise = rng.normal(size=750), rng.normal(size=150)[KEY], rng.normal(size=(3, 750))
TRUTH = pd.DataFrame(
    {
        "dose": dose,
        "level": dose + 1.5 * own + 0.6 * noise[0],
        "stage": np.where(own + 0.3 * noise[1] > 0, "late", "early"),
        "noise": noise[2],
    }
)
HIDDEN = rng.random(750) < 0.4
X = TRUTH.assign(**{name: TRUTH[name].mask(HIDDEN) for name in ("level", "stage", "noise")})


@pytest.fixture(scope="module")
def fitted():
    imputer = AdaptiveSSIImputer()
    return imputer, imputer.fit_transform(X, key=KEY)


def error(estimates):
    return np.sqrt(((estimates - TRUTH.level)[HIDDEN] ** 2).mean())


def within(cells, key=KEY):
    """The intraclass correlation."""
    return 1 - cells.groupby(key).var().mean() / cells.var()


def test_estimates_beat_the_person_s_own_mean_and_the_row_alone(fitted):
    imputer, filled = fitted
    own_mean = X.level.groupby(KEY).transform("mean").fillna(0)
    assert error(filled.level) < 0.75 * min(error(own_mean), error(imputer.transform(X).level))
    assert (filled.stage == TRUTH.stage)[HIDDEN].mean() > 0.8
    assert (filled.noise - TRUTH.noise)[HIDDEN].std() < 1.05 * TRUTH.noise[HIDDEN].std()


def test_draws_keep_the_correlation_within_a_person_and_the_spread(fitted):
    draws = [draw.level for draw in fitted[0].sample(X, m=5, key=KEY)]
    assert np.mean(list(map(within, draws))) == pytest.approx(within(TRUTH.level), abs=0.06)
    spread = np.sqrt(np.var(draws, axis=0, ddof=1)[HIDDEN].mean())
    assert spread == pytest.approx(error(fitted[1].level), rel=0.2)


def test_people_who_lack_a_column_altogether_get_draws_that_agree_and_vary():
    lacks = KEY % 2 == 0
    gappy = TRUTH[["dose", "level"]].assign(level=TRUTH.level.mask(lacks))
    draws = AdaptiveSSIImputer().fit(gappy, key=KEY).sample(gappy, m=8, key=KEY)
    residuals = [(draw.level - draw.dose)[lacks] for draw in draws]
    assert np.mean([within(cells, KEY[lacks]) for cells in residuals]) > 0.7
    assert np.std(residuals) == pytest.approx((TRUTH.level - TRUTH.dose).std(), rel=0.2)


def test_terms_equal_their_literal_definition(fitted):
    model, values = fitted[0].model_, fitted[0].schema_.encode(X)
    rows, cells = np.arange(40), model.encoding.encode_column(values[:, 1], 1)[:, 0]
    _, terms = People(model, values, KEY).terms(1, rows, np.zeros((40, 1)), values)
    for row in rows:
        others = np.setdiff1d(np.flatnonzero((KEY[row] == KEY) & ~HIDDEN), row)
        nearest = [*others[others < row][-1:], *others[others > row][:1]]
        if len(others):
            expected = cells[others].mean(), cells[nearest].mean()
            assert terms[row, 0, :2] == pytest.approx(expected)


def test_model_with_people_is_saved_and_can_forget_one(fitted, tmp_path):
    save(fitted[0], tmp_path)
    first, again = (one.sample(X, m=1, key=KEY)[0] for one in (fitted[0], load(tmp_path)))
    assert first.equals(again)
    stays = KEY > 0
    cleaned = forget(fitted[0], FittedRows(X, TRUTH.dose, ~stays))
    assert sorted(np.unique(cleaned.model_.key, return_counts=True)[1]) == [5] * 149
    assert cleaned.sample(X[stays], m=1, key=KEY[stays])[0].notna().all(axis=None)


@pytest.mark.parametrize("n_people", [4, 60])
def test_what_only_a_person_s_first_row_has_holds_for_all_their_rows(n_people):
    key = np.repeat(np.arange(n_people), 4)
    truth = pd.DataFrame({"sex": key % 2 * 1.0, "born": 1950.0 + key * 7 % 41})
    table = truth.mask(pd.Series(key).duplicated(), axis=0)
    table["event"] = np.tile(["enrol", "one", "two", "three"], n_people)
    imputer = SSIImputer(tau=1, rules=True)
    filled = imputer.fit_transform(table, key=key)
    assert filled[["sex", "born"]].equals(truth)
    assert not imputer.not_applicable(table, filled).any(axis=None)
