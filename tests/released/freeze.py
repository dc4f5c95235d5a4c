"""Freeze a release: a project that it made, what it answered, and its public names.

Usage, with that release's code first on PYTHONPATH: freeze.py SCRATCH_FOLDER FIXTURE_FOLDER
"""

import json
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

from interface import interface

from tests.bank import Bank
from tests.clinic import SSI, day

NEUTRAL = "/project"
PLACES = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "registered_model_tags": "value",
}


def make(bank):
    """A good day, a held-back one and an erasure; and what the third day then gives."""

    def ssi(*arguments):
        command = [*SSI, *map(str, arguments), "--json"]
        printed = subprocess.check_output(command, cwd=bank.folder, text=True)
        return json.loads(printed.replace(str(bank.folder), NEUTRAL))

    shutil.copy(bank.file("form", 3), bank.folder / "form.new.csv")
    bank.inflate_incomes(2)
    # Release 0.2.0 cannot erase from a model in which a count of 0 settles a sum.
    summaries = {"paid_in_90d": {"sum": "value", "days": 90}, "last_value": {"last": "value"}}
    bank.configure("sources.payments.summaries", summaries)
    answers = {"backfill": ssi("backfill", "--start", day(1), "--end", day(2))}
    answers["erase"] = ssi("erase", "--by", "client", "C0011")
    bank.file("payments", 1).unlink()
    answers["status"] = ssi("status")
    del answers["status"]["days"][3:]  # The rest are missed, up to today.
    answers["explain"] = [ssi("explain", key) for key in ("L0001", "L0002", "L0006")]
    answers["applicant"] = ssi("explain", "L0001", "--for-applicant")
    table = bank.table(1).head(20)
    given = [name for name in table if f"{name}_imputed" in table]
    rows = table[given].mask(table[[f"{name}_imputed" for name in given]].to_numpy())
    table[["loan"]].join(rows).to_csv(bank.folder / "new.csv", index=False)
    answers["score"] = ssi("score", "new.csv", "-o", "scores.csv", "--reasons")
    answers["score_raw"] = ssi("score", "form=form.new.csv", "--date", day(3), "-o", "raw.csv")
    frozen = bank.copy(bank.folder.with_name("frozen"))
    answers["promote"] = ssi("promote", 2)
    answers["run"] = ssi("run", "--date", day(3))
    shutil.copy(bank.folder / answers["run"]["imputed"][len(NEUTRAL) + 1 :], frozen.folder)
    answers["impute"] = ssi("impute", "new.csv", "-o", "filled.csv", "--key", "loan", "--draws", 2)
    return frozen, answers


def pack(frozen, made_in, target):
    """Without Prefect's home, and as if the project had been made in another folder."""
    shutil.rmtree(frozen.folder / ".ssi" / "prefect", ignore_errors=True)
    with closing(sqlite3.connect(frozen.folder / ".ssi" / "mlflow.db")) as store:
        for table, column in PLACES.items():
            change = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
            store.execute(change, [str(made_in), NEUTRAL])
        store.execute("UPDATE model_versions SET storage_location = source")
        store.commit()
        store.execute("VACUUM")
    with tarfile.open(target, "w:xz") as archive:
        for file in sorted(filter(Path.is_file, frozen.folder.rglob("*"))):
            assert str(made_in.parent).encode() not in file.read_bytes(), file
            member = tarfile.TarInfo(str(file.relative_to(frozen.folder)))
            member.size = file.stat().st_size
            with file.open("rb") as content:
                archive.addfile(member, content)


if __name__ == "__main__":
    scratch, fixture = (Path(name).resolve() for name in sys.argv[1:])
    fixture.mkdir(exist_ok=True)
    frozen, answers = make(Bank.create(scratch / "bank"))
    (fixture / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
    (fixture / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    pack(frozen, scratch / "bank", fixture / "project.tar.xz")
