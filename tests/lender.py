"""A project of raw tables, written from DataFrames or text, and its records."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import yaml

from tasks.config.project import ProjectFolder
from tasks.ingest import ingest
from tasks.join import join

FIRST_DAY = date(2026, 1, 1)


def day(number):
    return FIRST_DAY + timedelta(int(number))


@dataclass
class Lender:
    folder: Path

    def configure(self, settings):
        text = settings if isinstance(settings, str) else yaml.safe_dump(settings, sort_keys=False)
        self.write("ssi.yaml", text)
        return self

    def write(self, name, rows):
        file = self.folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(rows if isinstance(rows, str) else rows.to_csv(index=False), "utf-8")

    @property
    def project(self):
        return ProjectFolder.open(self.folder)

    def ingest(self, number):
        project = self.project.as_of(day(number))
        return [
            ingest.__wrapped__(project, source, day(number))
            for source in project.config.all_sources
        ]

    def joined(self, number):
        return join.__wrapped__(self.project.as_of(day(number)), self.ingest(number))

    def records(self, number):
        with self.joined(number) as table:
            return table.where("true")


def cells(records):
    return pd.concat([records.covariates, records.response], axis=1).set_index(records.keys)
