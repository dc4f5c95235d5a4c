"""Compare our imputers and predictors with their peers, and print the tables as Markdown."""

import argparse
import logging
from itertools import product

from benchmarks.accuracy import scores, summary
from benchmarks.accuracy.cases import MECHANISMS, make_case
from benchmarks.accuracy.methods import (
    LEVEL,
    OUR_IMPUTERS,
    OUR_PREDICTORS,
    PEER_PREDICTORS,
    peer_imputers,
)
from benchmarks.accuracy.tables import TABLES, UNSEEN_SETS
from benchmarks.accuracy.whole_tables import CATEGORICAL_SETS, LARGE_SETS


def main(argv: list[str] | None = None) -> None:
    options = _parse(argv)
    chosen = product(options.sets, options.gaps, options.seeds)
    cases = [make_case(*names) for names in chosen]

    imputed = scores.imputation_scores(cases, options.methods)
    if len(imputed):
        _show("Imputation error", summary.errors(imputed, peer_imputers()))
        _show("Categories, per cent wrong", summary.shares_wrong(imputed, peer_imputers()))

    predicted = scores.prediction_scores(cases, options.methods)
    if len(predicted):
        _show("Prediction error", summary.errors(predicted, PEER_PREDICTORS))
    if "covered" in predicted:
        _show(f"Coverage of {LEVEL:.0%} intervals", summary.coverage(predicted))

    if "time" in options.methods:
        ours, theirs = scores.processor_seconds().values()
        _show("Time", f"adaptive {ours:.1f} s, missforest {theirs:.1f} s: {ours / theirs:.3f}")


def _parse(argv: list[str] | None) -> argparse.Namespace:
    methods = [*peer_imputers(), *OUR_IMPUTERS, *PEER_PREDICTORS, *OUR_PREDICTORS, "time"]
    usual = [name for name in TABLES if name not in UNSEEN_SETS | LARGE_SETS | CATEGORICAL_SETS]
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=TABLES, default=usual)
    parser.add_argument("--gaps", nargs="+", choices=MECHANISMS, default=MECHANISMS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    return parser.parse_args(argv)


def _show(title: str, body: str) -> None:
    print(f"## {title}\n\n{body}\n", flush=True)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main()
