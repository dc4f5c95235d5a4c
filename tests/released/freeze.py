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

from tests.clinic import SSI, Clinic, day

NEUTRAL = "/project"


def make(clinic):
    """Two days with an archived file, a quarantined cell and a pin, and what the third gives."""

    def ssi(*arguments):
        command = [*SSI, *map(str, arguments), "--json"]
        printed = subprocess.run(command, cwd=clinic.folder, stdout=subprocess.PIPE, text=True)
        return json.loads(printed.stdout.replace(str(clinic.folder), NEUTRAL))

    lab = clinic.delivered("lab", 2).astype({"sugar": object})
    lab.loc[0, "sugar"] = "12k"
    clinic.deliver("lab", 2, lab)
    rows = clinic.delivered("lab", 1).merge(clinic.delivered("ward", 1), how="left").head(20)
    rows.to_csv(clinic.folder / "new.csv", index=False)

    answers = {"backfill": ssi("backfill", "--start", day(1), "--end", day(2))}
    clinic.file("ward", 1).unlink()
    answers["pin"] = ssi("pin", 1)
    answers["status"] = ssi("status")
    del answers["status"]["days"][3:]  # The rest are missed, up to today.
    answers["explain"] = [ssi("explain", key) for key in ("0001", "0002", lab.id[0])]
    answers["score"] = ssi("score", "new.csv", "-o", "scores.csv")
    frozen = clinic.copy(clinic.folder.with_name("frozen"))
    answers["run"] = ssi("run", "--date", day(3))
    shutil.copy(clinic.folder / answers["run"]["imputed"][len(NEUTRAL) + 1 :], frozen.folder)
    answers["compare"] = ssi("compare", "--date", day(1))
    answers["impute"] = ssi("impute", "new.csv", "-o", "filled.csv", "--key", "id")
    clinic.config_path.unlink()
    answers["init"] = ssi("init", "lab", "cost", "--key", "id", "--response", "cost")
    return frozen, answers


def pack(frozen, made_in, target):
    """Without Prefect's home, and as if the project had been made in another folder."""
    shutil.rmtree(frozen.folder / ".ssi" / "prefect", ignore_errors=True)
    with closing(sqlite3.connect(frozen.folder / ".ssi" / "mlflow.db")) as store:
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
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
    frozen, answers = make(Clinic.create(scratch / "clinic"))
    (fixture / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
    (fixture / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    pack(frozen, scratch / "clinic", fixture / "project.tar.xz")
