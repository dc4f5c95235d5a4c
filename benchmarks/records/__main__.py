"""CPU time and memory to build records from events, beside a hand-written query and Featuretools.

python -m benchmarks.records [--records N] [--events N] [--row-id] [--featuretools PYTHON]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.records.measuring import compare_with_featuretools, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--row-id", action="store_true", help="also look for replaced rows")
    parser.add_argument("--featuretools", metavar="PYTHON", help="a Python that has it and PyYAML")
    given = parser.parse_args()
    print("| records | events | ingest, once | records | by hand | ratio |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for events in (given.events // 10, given.events):
            measure(Path(scratch) / str(events), given.records, events, given.row_id)
        if given.featuretools:
            compare_with_featuretools(Path(scratch) / "small", given.featuretools)


if __name__ == "__main__":
    main()
