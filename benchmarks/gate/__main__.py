"""Run the daily flow on spoilt days and on sound ones, and count the verdicts.

python -m benchmarks.gate [--modes snapshot] [--sizes 20 200] [--days 100] [--response default]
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
from benchmarks.gate.incidents import INCIDENTS, INCIDENTS_OF_A_CLASS, SPOILT_DAY
from flows.services import embedded_server
from ssi_pipeline import Project


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", nargs="*", choices=lender.MODES, default=lender.MODES)
    parser.add_argument("--sizes", nargs="*", type=int, default=[20, 200], help="records a day")
    parser.add_argument("--days", type=int, default=100, help="sound days, at 40 records a day")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--response", choices=lender.RESPONSES, default="income", help="of those days"
    )
    arguments = parser.parse_args()
    seed = arguments.seed
    with TemporaryDirectory() as scratch, embedded_server(Path(scratch)) as ready:
        ready()
        for mode in arguments.modes:
            folder = Path(scratch, mode)
            caught = {
                f"{mode}, {size} a day": _spoilt_days(folder / str(size), size, seed, mode)
                for size in arguments.sizes
            }
            if caught:
                print(pd.DataFrame(caught).to_string(), flush=True)
            if arguments.days:
                _sound_days(folder / "sound", arguments.days, seed, arguments.response, mode)


def _spoilt_days(folder: Path, size: int, seed: int, mode: str) -> dict[str, str]:
    files = lender.files_of(SPOILT_DAY, size, seed, mode)
    outcomes: dict[str, str] = {}
    for response, incidents in (("income", INCIDENTS), ("default", INCIDENTS_OF_A_CLASS)):
        sound = lender.configure(folder / response, response, mode).parent
        for number in range(SPOILT_DAY):
            _accept(sound, number, lender.files_of(number, size, seed, mode))
        for name, incident in {**incidents, f"a column that gives {response} away": None}.items():
            copy = shutil.copytree(sound, folder / f"copy-{len(outcomes)}")
            day = lender.deliver(copy, SPOILT_DAY, incident(files) if incident else files)
            if incident is None:
                _add_leak(copy, response)
            outcomes[name] = _outcome(_run(copy, day))
            shutil.rmtree(copy)
    return outcomes


def _add_leak(folder: Path, response: str) -> None:
    """Add a copy of the income, or a column that is filled only for those who defaulted."""
    rows = pd.concat(map(pd.read_csv, (folder / "income").iterdir())).drop_duplicates("id")
    paid = rows["income"].where((rows["default"] == 1) | (response == "income"))
    rows[["id"]].assign(paid=paid).to_csv(folder / "payroll.csv", index=False)
    settings = yaml.safe_load((folder / "ssi.yaml").read_text())
    settings["sources"]["payroll"] = {"path": "payroll.csv", "columns": {"paid": "number"}}
    (folder / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))


def _sound_days(folder: Path, days: int, seed: int, response: str, mode: str) -> None:
    lender.configure(folder, response, mode)
    alarms, warned = [], 0
    for number in range(days):
        summary = _accept(folder, number, lender.files_of(number, 40, seed, mode))
        alarms += [number] if summary.verdict != "good" else []
        warned += bool(summary.warnings)
        for sentence in filter(None, (summary.error, *summary.attention, *summary.warnings)):
            print(f"Day {number}: {sentence}", flush=True)
    print(
        f"{days} sound days as {mode}, with a lasting change on day {lender.LASTING_CHANGE}: "
        f"alarms on days {alarms}, and warnings on {warned} days."
    )


def _accept(folder: Path, number: int, files: lender.Files) -> Any:
    """Run a sound day, and accept it if it needs attention, as its user would."""
    summary = _run(folder, lender.deliver(folder, number, files))
    if summary.verdict == "attention":
        Project(folder).promote(summary.model_version)
    return summary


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
