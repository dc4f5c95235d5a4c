"""Compare the scorecard with OptBinning and EBM, test its directions, and print Markdown."""

import argparse
import logging
import time
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_squared_error

from benchmarks.accuracy.cache import cached
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.summary import markdown
from benchmarks.accuracy.tables import TABLES
from benchmarks.prediction.methods import has_classes
from benchmarks.prediction.scorecard_cases import GAPS, RESPONSES, directions_of, scorecard_case
from benchmarks.prediction.scorecard_peers import PEERS, answer_of
from ssi import DataWarning, ScorecardClassifier, ScorecardRegressor, SSIClassifier, SSIRegressor
from ssi.numerics.threads import quiet_libraries

logger = logging.getLogger(__name__)

_TIMED_ROWS = 100


@quiet_libraries()
def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.prediction.scorecard", description=__doc__
    )
    parser.add_argument("--sets", nargs="*", choices=TABLES, default=list(TABLES))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument(
        "--timed", nargs="*", choices=TABLES, default=["ames", "credit"], help="to time one row on"
    )
    parser.add_argument("--runs", type=int, default=60, help="of the test of `contradicted_`")
    options = parser.parse_args(argv)

    rows, moves = [], []
    # Compile the loops before any fit is timed.
    ScorecardRegressor().fit(np.arange(100.0)[:, None], np.arange(100.0))
    for table, response, gaps, seed in product(options.sets, RESPONSES, GAPS, options.seeds):
        if case := scorecard_case(table, response, gaps, seed):
            logger.info("%s, %s, %s gaps, seed %d", table, response, gaps, seed)
            ratios, against = _compare(case, options.peers)
            rows.append({"set": table, "response": response, "gaps": gaps} | ratios)
            moves += against
    if rows:
        logs = np.log(pd.DataFrame(rows).set_index(["set", "response", "gaps"]))
        for level in logs.index.names:
            means = logs.groupby(level, sort=False).mean()
            means.loc["geometric mean"] = logs.mean()
            print(markdown(np.exp(means), 3), end="\n\n")
        print(f"The worst single cases:\n\n{markdown(np.exp(logs.agg(['max'])), 3)}\n")
        print(f"{sum(moves)} of {len(moves):,} moves went against a direction.\n")
    for table, response in product(options.timed, RESPONSES):
        if case := scorecard_case(table, response, "random", 0):
            ours, default = (_row_seconds(model, case) for model in (_card(case), _default(case)))
            print(
                f"One row of {table}, {response}: {ours * 1e3:.1f} ms, against {default * 1e3:.1f}."
            )
    if options.runs:
        print(
            f"\nPer cent called contradicted:\n\n{markdown(100 * _contradictions(options.runs), 1)}"
        )


def _card(case: Case, directions: dict[str, str] | None = None) -> Any:
    kind = ScorecardClassifier if has_classes(case) else ScorecardRegressor
    return kind(directions, random_state=case.seed)


def _default(case: Case) -> Any:
    return SSIClassifier() if has_classes(case) else SSIRegressor()


def _compare(case: Case, names: list[str]) -> tuple[dict[str, float], list[bool]]:
    """Return the card's ratios, and whether each raised cell moved its row the wrong way."""
    y = case.y[case.held_out]
    loss = partial(log_loss, y.cat.codes) if has_classes(case) else partial(mean_squared_error, y)
    peers = {name: cached(f"scorecard_{name}", case, partial(PEERS[name], case)) for name in names}
    answer = answer_of(_card(case), case)
    ours = loss(answer["prediction"])
    ratios = {f"loss over {name}": ours / loss(peers[name]["prediction"]) for name in peers}
    if "ebm" in peers:
        ratios["CPU over ebm"] = answer["seconds"].iloc[0] / peers["ebm"]["seconds"].iloc[0]
    against, new = [], case.X[case.held_out]
    if directions := directions_of(case.table):
        model = _card(case, directions)
        ratios["with directions"] = loss(answer_of(model, case)["prediction"]) / ours
        for (name, direction), step in product(directions.items(), (0.1, 1, 100)):
            raised = new.assign(**{name: new[name] + step * new[name].std()})
            effects = model.contributions(raised) - model.contributions(new)
            against += list(effects.sum(axis=1) * (1 if direction == "up" else -1) < 0)
    return ratios, against


def _row_seconds(model: Any, case: Case) -> float:
    """The CPU time of one row's probabilities, or of its prediction and interval."""
    answer_of(model, case)
    score = model.predict_proba if has_classes(case) else model.predict_with_interval
    rows = [case.X[case.held_out].iloc[[k]] for k in range(_TIMED_ROWS)]
    score(rows[0])
    start = time.process_time()
    for row in rows:
        score(row)
    return (time.process_time() - start) / len(rows)


def _contradictions(runs: int) -> pd.DataFrame:
    """The share of columns called contradicted, on 2,000 correlated rows with an absent source."""
    truths = ["true: line", "true: step", "true: plateau", "noise", "noise ", "falls", "U-shaped"]
    found = []
    for seed, kind in product(range(runs), (ScorecardClassifier, ScorecardRegressor)):
        rng = np.random.default_rng(seed)
        x = np.sqrt(0.5) * (rng.normal(size=(len(truths), 2000)) + rng.normal(size=2000))
        y = x[0] / 2 + (x[1] > 0.5) + x[2].clip(max=0) - x[5] / 2 + x[6] ** 2 / 3
        y += rng.logistic(size=len(y))
        x[1::2, rng.random(len(y)) < 0.3] = np.nan
        model = kind(dict.fromkeys(truths, "up"))
        model.fit(pd.DataFrame(x.T, columns=truths), y > 1 if kind is ScorecardClassifier else y)
        found += [(kind.__name__, name.strip(), name in model.contradicted_) for name in truths]
    table = pd.DataFrame(found, columns=["model", "effect", "found"])
    return table.pivot_table("found", "model", "effect", sort=False)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("ssi").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", DataWarning)
    main()
