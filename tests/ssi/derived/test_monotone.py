"""What is proved of an expression holds on any numbers in the columns' ranges."""

import numpy as np
import pandas as pd
import pytest

from ssi.derived.monotone import Trend, trend_of
from ssi.derived.parser import parse

INF = float("inf")
RANGES = {"x": (0, INF), "y": (1, INF), "z": (-INF, INF), "w": (-5, -1)}
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "//", "%", "<", ">=")),
    *(f"{name}({{}})" for name in ("abs", "floor", "round", "sqrt", "log", "-")),
    *("min({}, {})", "max({}, {})", "({}) ** 2", "exp(min({}, 5))"),
    *("({} if {} > {} else {})", "(2 if {} > {} else 1)", "({} > 1 and {} > 1)"),
]


def move_of(text, rising):
    expression, _ = parse(text, dict.fromkeys(RANGES, "number"), None)
    trends = {name: Trend(*ends, int(name == rising)) for name, ends in RANGES.items()}
    return expression, trend_of(expression, trends).move


@pytest.mark.parametrize(
    ("text", "rising", "move"),
    [
        ("x / y", "y", -1),
        ("y / x", "y", 1),
        ("y / x", "x", None),  # a gap at 0
        ("y / max(x, 1)", "x", -1),
        ("z / y", "y", None),
        ("log(x + 1) * w", "x", -1),
        ("x > 3", "x", 1),
        ("0 if x > 3 else 5", "x", -1),
        ("abs(z)", "z", None),
        ("x % 7", "y", 0),
    ],
)
def test_usual_expressions(text, rising, move):
    assert move_of(text, rising)[1] == move


def test_proved_moves_hold_with_any_gaps():
    random, proved = np.random.default_rng(0), 0

    def text_of(depth):
        if not depth or random.random() < 0.2:
            return str(random.choice([*RANGES, *RANGES, "0", "2", "-3"]))
        form = str(random.choice(FORMS))
        return form.format(*(text_of(depth - 1) for _ in range(form.count("{}"))))

    def column(name):
        return np.clip(random.choice([-1e4, -3, -1, 0, 0.5, 1, 2, 7, 1e4], 300), *RANGES[name])

    for _ in range(800):
        text, rising = text_of(3), str(random.choice(list(RANGES)))
        expression, move = move_of(text, rising)
        if move is None:
            continue
        table = pd.DataFrame({name: column(name) for name in RANGES})
        table = table.mask(random.random(table.shape) < 0.1)
        higher = table.assign(**{rising: np.maximum(table[rising], column(rising))})
        before, after = (expression.compute(rows, {}) for rows in (table, higher))
        assert (np.isnan(before) == np.isnan(after)).all(), text
        assert set(np.sign(after - before)[~np.isnan(before)]) <= {0, move}, text
        proved += move != 0
    assert proved > 80
