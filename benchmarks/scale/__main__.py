"""Print the table of the imputers in docs/measurements.md.

python -m benchmarks.scale [CASE ...]
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.scale import cases
from benchmarks.scale.costs import in_new_process

Case = Callable[[], Iterator[cases.Line]]

USUAL: dict[str, Case] = {
    "search": cases.search,
    "fixed": cases.fixed,
    "one-row": cases.one_row,
    "exact-pass": cases.exact_pass,
    "growth-ssi": partial(cases.growth, "ssi"),
    "growth-adaptive": partial(cases.growth, "adaptive"),
    "wide-ssi": partial(cases.many_columns, "ssi"),
    "wide-adaptive": partial(cases.many_columns, "adaptive"),
}
SLOW: dict[str, Case] = {"sampled-tau": cases.sampled_tau, "exact-solve": cases.exact_solve}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    about = f"by default {', '.join(USUAL)}; also {', '.join(SLOW)}"
    parser.add_argument("cases", nargs="*", default=list(USUAL), metavar="CASE", help=about)
    names, known = parser.parse_args().cases, USUAL | SLOW
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown case {unknown[0]!r}: {about}")
    print("| work | target | measured | detail |\n|---|---|---|---|")
    for name in names:
        for line in in_new_process(cases.run, known[name]):
            print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
