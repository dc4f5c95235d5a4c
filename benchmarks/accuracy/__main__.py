"""Compare our imputers and their draws with their peers, and print the tables as Markdown."""

import argparse
import logging
from itertools import product

from benchmarks.accuracy import scores, summary
from benchmarks.accuracy.cases import MECHANISMS, make_case
from benchmarks.accuracy.methods import OUR_IMPUTERS, OUR_SAMPLERS, peer_imputers, peer_samplers
from benchmarks.accuracy.tables import TABLES

_TIMED = {"curved": "missforest", "health": "boosting"}


def main(argv: list[str] | None = None) -> None:
    options = _parse(argv)
    chosen = product(options.sets, options.gaps, options.seeds)
    cases = [make_case(*names) for names in chosen]

    imputed = scores.imputation_scores(cases, options.methods)
    if len(imputed):
        _show("Imputation error", summary.errors(imputed, "error", peer_imputers()))
        _show("Categories, per cent wrong", summary.shares_wrong(imputed, peer_imputers()))

    drawn = scores.draw_scores(cases, options.methods)
    if len(drawn):
        _show("Draws: energy score", summary.errors(drawn, "energy", peer_samplers()))
        _show("Draws: the detector's AUC", summary.means(drawn, "auc"))

    if "time" in options.methods:
        for table, peer in _TIMED.items():
            ours, theirs = scores.processor_seconds(table, peer)
            times = f"adaptive {ours:.1f} s, {peer} {theirs:.1f} s: {ours / theirs:.2f}"
            _show(f"CPU time on {table}", times)


def _parse(argv: list[str] | None) -> argparse.Namespace:
    methods = [*peer_imputers(), *OUR_IMPUTERS, *peer_samplers(), *OUR_SAMPLERS, "time"]
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--gaps", nargs="+", choices=MECHANISMS, default=["random"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    return parser.parse_args(argv)


def _show(title: str, body: str) -> None:
    print(f"## {title}\n\n{body}\n", flush=True)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main()
