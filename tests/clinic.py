"""A small synthetic project: patients known to a lab, a ward and a survey, over three days."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

SSI = [sys.executable, "-P", "-m", "flows.cli"]

SETTINGS = {
    "name": "clinic",
    "key": "id",
    "response": {"path": "cost/{date}.csv", "column": "cost", "transform": "log"},
    "sources": {
        "lab": {
            "path": "lab/{date}.csv",
            "columns": {"sugar": {"type": "number", "min": 0}, "iron": "number"},
        },
        "ward": {"path": "ward/{date}.csv", "columns": {"nights": "integer", "unit": "category"}},
        "survey": {"path": "survey/{date}.csv", "columns": {"mood": "number"}},
    },
    "imputation": {"tau": "interchangeable", "tau_grid": [0, 0.5, 1]},
}


def day(number):
    return date(2026, 3, number)


def patients(n=300, seed=0):
    generator = np.random.default_rng(seed)
    health = generator.normal(size=n)

    def measured(noise):
        return health + noise * generator.normal(size=n)

    return pd.DataFrame(
        {
            "id": [f"{number:04d}" for number in range(n)],
            "sugar": np.exp(measured(0.5)).round(3),
            "iron": measured(0.7).round(3),
            "nights": generator.poisson(np.exp(1 + 0.4 * health)),
            "unit": np.where(measured(0.5) > 0, "North", "South"),
            "mood": measured(0.6).round(3),
            "cost": np.exp(6 + measured(0.3)).round(2),
            "in_ward": generator.random(n) < 0.6,
            "in_survey": generator.random(n) < 0.5,
            "in_cost": generator.random(n) < 0.9,
            "day": np.maximum(np.arange(n) * 5 // n - 1, 1),
        }
    )


@dataclass
class Clinic:
    folder: Path

    @classmethod
    def create(cls, folder):
        clinic, table = cls(folder), patients()
        for number, rows in table.groupby("day"):
            clinic.deliver("lab", number, rows[["id", "sugar", "iron"]])
            clinic.deliver("ward", number, rows.loc[rows.in_ward, ["id", "nights", "unit"]])
            clinic.deliver("survey", number, rows.loc[rows.in_survey, ["id", "mood"]])
            clinic.deliver("cost", number, rows.loc[rows.in_cost, ["id", "cost"]])
        clinic.config_path.write_text(yaml.safe_dump(SETTINGS, sort_keys=False))
        return clinic

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return type(self)(folder)

    @property
    def config_path(self):
        return self.folder / "ssi.yaml"

    @property
    def project(self):
        from tasks.config.project import ProjectFolder

        return ProjectFolder.open(self.config_path)

    @property
    def tracker(self):
        from tasks.tracking import Tracker

        return Tracker.open(self.project)

    @property
    def champion(self):
        from tasks.tracking import Registry

        return Registry(self.tracker).champion().number

    def file(self, source, number):
        return self.folder / source / f"{day(number)}.csv"

    def delivered(self, source, number):
        return pd.read_csv(self.file(source, number), dtype={"id": str})

    def deliver(self, source, number, rows):
        file = self.file(source, number)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(rows if isinstance(rows, str) else rows.to_csv(index=False), "utf-8")

    def configure(self, place, value):
        """Set one field, such as 'sources.lab.required'."""
        settings = section = yaml.safe_load(self.config_path.read_text("utf-8"))
        *parents, field = place.split(".")
        for parent in parents:
            section = section.setdefault(parent, {})
        section[field] = value
        self.config_path.write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")

    def ingest(self, number):
        from tasks.ingest import ingest

        project = self.project.as_of(day(number))
        return [
            ingest.__wrapped__(project, source, day(number))
            for source in project.config.all_sources
        ]

    def joined(self, number):
        from tasks.join import join

        return join.__wrapped__(self.project.as_of(day(number)), self.ingest(number))

    def records(self, number):
        with self.joined(number) as table:
            return table.where("true")

    def run(self, number, force=False):
        from flows.daily import daily
        from flows.shared.runs import outcome

        return outcome(daily, config=str(self.config_path), day=day(number), force=force)

    def table(self, number):
        return pd.read_parquet(self.folder / "output" / str(day(number)) / "imputed.parquet")

    def files(self):
        """Every file's bytes and time, and every folder."""
        return {
            path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns)
            for path in self.folder.rglob("*")
        }

    def mlflow_runs(self):
        tracker = self.tracker
        return tracker.client.search_runs([tracker.experiment_id])

    def start(self, server, *arguments):
        """The command line, in a process of its own."""
        return subprocess.Popen(
            [*SSI, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | server,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
