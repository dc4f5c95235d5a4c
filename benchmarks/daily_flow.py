"""Time the real commands, and watch the memory of each with all of its child processes.

python -m benchmarks.daily_flow [help credit star backfill million]
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from ssi_examples import credit

SSI = Path(sys.executable).with_name("ssi")
DAYS = 30


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def measure(folder: Path, *arguments: object) -> Cost:
    start, peak = time.perf_counter(), 0
    with (folder / "stdout").open("w+") as output:
        process = psutil.Popen([SSI, *map(str, arguments)], cwd=folder, stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        if process.returncode:
            raise SystemExit(f"ssi {arguments} failed.")
        output.seek(0)
        return Cost(time.perf_counter() - start, peak / 1e9, output.read())


def help_(_: Path) -> str:
    times = []
    for _attempt in range(5):
        start = time.perf_counter()
        subprocess.run([SSI, "--help"], capture_output=True, check=True)
        times.append(time.perf_counter() - start)
    return f"{sorted(times)[2]:.2f} s (median of five)"


def backfill(folder: Path) -> str:
    end = credit.write(folder, days=DAYS)
    cost = measure(folder, "backfill", "--start", end - timedelta(DAYS - 1), "--end", end, "--json")
    if {day["status"] for day in json.loads(cost.output)} != {"published"}:
        raise SystemExit("Not every day was published.")
    stored = sum(_megabytes(folder / part) for part in (".ssi", "output")) / DAYS
    return f"{cost}; {cost.seconds / DAYS:.1f} s and {stored:.1f} MB on disk a day"


def million(folder: Path) -> str:
    day = credit.write(folder, applicants=1_000_000)
    cost = measure(folder, "run", "--date", day)
    report = _megabytes(folder / "output" / str(day) / "report.html")
    [model] = (folder / ".ssi").rglob("artifacts/model")
    again = measure(folder, "run", "--date", day)
    return f"{cost}; report {report:.2f} MB, model {_megabytes(model):.1f} MB; unchanged: {again}"


def _megabytes(path: Path) -> float:
    return sum(it.stat().st_size for it in [path, *path.rglob("*")] if it.is_file()) / 1e6


WORK: dict[str, Callable[[Path], object]] = {
    "help": help_,
    "credit": lambda folder: measure(folder, "demo"),
    "star": lambda folder: measure(folder, "demo", "star"),
    "backfill": backfill,
    "million": million,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=list(WORK))
    for name in parser.parse_args().work:
        with TemporaryDirectory() as folder:
            print(f"{name}: {WORK[name](Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
