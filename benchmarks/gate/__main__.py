"""Run the daily flow on spoilt days and on clean ones, and count the verdicts.

python -m benchmarks.gate [--sizes 20 200] [--days 100] [--seed 0] [--response default]
"""

import argparse
import shutil
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import yaml

from benchmarks.gate import lender
from benchmarks.gate.incidents import INCIDENTS
from flows.services import embedded_server


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="*", type=int, default=[20, 200], help="applicants a day")
    parser.add_argument("--days", type=int, default=100, help="clean days, at 40 applicants a day")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--response", choices=lender.RESPONSES, default="income", help="of those days"
    )
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch, embedded_server(Path(scratch)) as ready:
        ready()
        caught = {
            f"{size} a day": _spoilt_days(Path(scratch, str(size)), size, arguments.seed)
            for size in arguments.sizes
        }
        print(pd.DataFrame(caught).to_string(), flush=True)
        _clean_days(Path(scratch, "clean"), arguments.days, arguments.seed, arguments.response)


def _spoilt_days(folder: Path, size: int, seed: int) -> dict[str, str]:
    sound, outcomes = folder / "sound", {}
    lender.configure(sound)
    for number in range(2):
        _run(sound, lender.deliver(sound, number, lender.files_of(number, size, seed)))
    files = lender.files_of(2, size, seed)
    for number, (name, incident) in enumerate(INCIDENTS.items()):
        copy = shutil.copytree(sound, folder / str(number))
        outcomes[name] = _outcome(_run(copy, lender.deliver(copy, 2, incident(files))))
    copy = shutil.copytree(sound, folder / "leak")
    settings = yaml.safe_load((copy / "ssi.yaml").read_text())
    copied = {"paid": {"type": "number", "from": "income"}}
    settings["sources"]["payroll"] = {"path": "income/{date}.csv", "columns": copied}
    (copy / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    leaky = _run(copy, lender.deliver(copy, 2, files))
    return outcomes | {"a column that copies the response": _outcome(leaky)}


def _clean_days(folder: Path, days: int, seed: int, response: str) -> None:
    lender.configure(folder, response)
    summaries = []
    for number in range(days):
        summary = _run(folder, lender.deliver(folder, number, lender.files_of(number, 40, seed)))
        summaries.append(summary)
        if summary.verdict != "good":
            print(summary.date, summary.error or summary.attention, flush=True)
    alarms = sum(summary.verdict != "good" for summary in summaries)
    promotions = sum(summary.promoted for summary in summaries)
    print(f"{days} clean days: {alarms} alarms, and the champion moved on {promotions}.")


def _run(folder: Path, day: date) -> Any:
    from flows.daily import daily
    from flows.shared.runs import outcome

    return outcome(daily, config=str(folder / "ssi.yaml"), day=day)


def _outcome(summary: Any) -> str:
    if summary.verdict == "good":
        return "PROMOTED" if summary.promoted else "not promoted"
    return summary.verdict or "failed"


if __name__ == "__main__":
    main()
