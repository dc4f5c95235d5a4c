"""The live figures, the test for decay and the stability index, on scores that the tests choose."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from tasks.live import measuring
from tasks.live.decay import decay
from tasks.live.stability import Population, stability
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.sampling import Sampling

CLASSES, NUMBER = Outcome(("no", "yes"), "yes"), Outcome()


def loans(count, seed, slope=1.0, shift=0.0, riskier=0.0):
    """`slope` and `shift` change the truth behind the scores. `riskier` moves both."""
    rng = np.random.default_rng(seed)
    risk = rng.normal(riskier, size=count)
    events = rng.random(count) < expit(slope * risk - 2 + shift)
    y, chances = pd.Series(np.where(events, "yes", "no")), expit(risk - 2)
    predicted = pd.DataFrame({"probability_no": 1 - chances, "probability_yes": chances})
    return Scored(y, y, predicted, Sampling.of(np.arange(count)))


def amounts(count, seed, noise=1.0, shift=0.0):
    rng = np.random.default_rng(seed)
    predicted = rng.normal(20, 3, count)
    y = pd.Series(predicted + rng.normal(shift, noise, count))
    return Scored(y, y, pd.DataFrame({"prediction": predicted}), Sampling.of(np.arange(count)))


def findings(outcome, live, held_out):
    return " ".join(decay(outcome, live, held_out, pd.Series(np.arange(len(live)))))


def test_sound_model_seldom_seems_to_have_decayed():
    spoken = [
        bool(findings(CLASSES, loans(1500, seed), loans(900, 1000 + seed))) for seed in range(100)
    ]
    assert sum(spoken) <= 5


@pytest.mark.parametrize(
    ("change", "said", "unsaid"),
    [
        ({"slope": 0.6, "shift": 0.15}, "its AUC is", "a rate of"),
        ({"shift": 0.35}, "a rate of", "AUC"),
        ({"shift": -0.35}, "a rate of", "AUC"),
    ],
)
def test_each_kind_of_decay_is_named(change, said, unsaid):
    text = findings(CLASSES, loans(3000, 1, **change), loans(6000, 2))
    assert said in text and unsaid not in text


def test_riskier_applicants_and_a_better_ranking_are_no_decay():
    assert findings(CLASSES, loans(3000, 1, riskier=0.5), loans(3000, 2)) == ""
    assert "AUC" not in findings(CLASSES, loans(3000, 1, slope=1.5), loans(3000, 2))


def test_long_sound_past_does_not_hide_a_recent_change():
    past, recent = loans(40_000, 1), loans(3000, 2, shift=0.35)
    y = pd.concat([past.target, recent.target], ignore_index=True)
    predicted = pd.concat([past.predicted, recent.predicted], ignore_index=True)
    text = findings(
        CLASSES, Scored(y, y, predicted, Sampling.of(np.arange(len(y)))), loans(3000, 3)
    )
    assert text.startswith("On the latest 3,000 records, it predicts a rate of")


def test_number_decays_by_its_miss_or_its_level_but_not_by_a_bias_that_it_always_had():
    held_out = amounts(1000, 0)
    assert findings(NUMBER, amounts(1000, 1), held_out) == ""
    assert "its average miss is" in findings(NUMBER, amounts(1000, 1, noise=1.3), held_out)
    assert "it predicts a mean of" in findings(NUMBER, amounts(1000, 1, shift=0.3), held_out)
    assert findings(NUMBER, amounts(1000, 1, shift=0.5), amounts(1000, 0, shift=0.5)) == ""


def test_small_months_join_a_neighbour_so_that_every_record_is_shown():
    sizes = {
        "2025-11-03": 4,
        "2025-12-31": 30,
        "2026-01-01": 200,
        "2026-03-09": 40,
        "2026-04-01": 2,
    }
    days = pd.to_datetime(pd.Series(np.repeat(list(sizes), list(sizes.values()))))
    scored = loans(len(days), 0)
    months = {one.name: one for one in measuring.by_month(CLASSES, scored, days)}
    assert {name: one.rows for name, one in months.items()} == {
        "2025-11/2025-12": 34,
        "2026-01": 200,
        "2026-03/2026-04": 42,
    }
    events, scores = scored.target[34:234] == "yes", scored.predicted.probability_yes[34:234]
    january = months["2026-01"]
    assert (january.observed.value, january.predicted, january.accuracy.value) == pytest.approx(
        (events.mean(), scores.mean(), roc_auc_score(events, scores))
    )


def population(scores, **columns):
    return Population(pd.DataFrame(columns), np.asarray(scores))


def test_shifted_newcomers_do_not_drown_in_the_older_records():
    rng = np.random.default_rng(0)
    old, new = rng.normal(size=5000), rng.normal(0.7, size=200)
    found = stability(population(old), population([*old, *new]), population(new))
    assert found.before == pytest.approx([0.1] * 10)
    assert found.everyone.index < 0.01
    shares = np.array(found.newcomers.shares)
    assert found.newcomers.index == pytest.approx((shares - 0.1) @ np.log(shares / 0.1), rel=0.1)
    assert found.newcomers.index > 0.25


def test_scores_that_many_records_share_stay_in_their_band():
    scores = np.repeat([0.1, 0.2, 0.6], 100)
    for nudge in (-0.001, 0.001):
        assert (
            stability(population(scores), population(scores + nudge), population([])).everyone.index
            == 0
        )


def test_columns_that_moved_are_listed_by_size_with_gaps_and_new_levels():
    rng = np.random.default_rng(0)

    def records(shift, missing, levels, rarely):
        return population(
            rng.normal(size=1000),
            still=rng.normal(size=1000),
            shifted=rng.normal(shift, size=1000),
            gappy=np.where(rng.random(1000) < missing, np.nan, rng.normal(size=1000)),
            level=pd.Categorical(rng.choice(list(levels), 1000)),
            mostly_zero=(rng.random(1000) < rarely).astype(float),
        )

    now = records(0.3, 0.4, "abc", 0.2)
    moved = stability(records(0, 0.1, "ab", 0.03), now, now).columns
    assert [column.name for column in moved] == ["level", "gappy", "mostly_zero", "shifted"]
    assert (moved[1].missing_before, moved[1].missing_now) == pytest.approx((0.1, 0.4), abs=0.03)
