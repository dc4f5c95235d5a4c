"""Judge a project's records from day to day, with no fit and no service."""

import shutil
from dataclasses import dataclass, field, replace

import pandas as pd

from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.ingest import ingest
from tasks.join import join
from tasks.modelling.definitions import redefinitions
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.cells import RECENT_DAYS
from tasks.verdict.delivery_checks import check_deliveries
from tasks.verdict.pairing import Pairing
from tasks.verdict.review import review
from tasks.warehouse import deliveries_of


@dataclass
class Days:
    """Each day is accepted once it is judged, and is the baseline of the next."""

    folder: object
    last: Pairing | None = None
    tables: dict = field(default_factory=dict)
    deliveries: set = field(default_factory=set)

    def copy(self, folder):
        return replace(self, folder=shutil.copytree(self.folder, folder), tables=dict(self.tables))

    def judge(self, day):
        project = ProjectFolder.open(self.folder).as_of(day)
        sources = [ingest.__wrapped__(project, name, day) for name in project.config.all_sources]
        with join.__wrapped__(project, sources) as table:
            records = table.where("true")
        days = {delivery.label: delivery.day for delivery in deliveries_of(sources)}
        baseline = self.last and self._baseline(project.config)
        self.last = Pairing(project.config, records, baseline, day, days)
        in_files = check_deliveries(project, sources, self.last)
        self.deliveries = {(one.day, mark_of(one.sha256)) for one in deliveries_of(sources)}
        return review(self.last, None, in_files)

    def _baseline(self, config):
        day, records, keys = self.last.day, self.last.records, pd.Index(self.last.records.keys)
        table = pd.concat([records.covariates, records.response], axis=1).set_axis(keys)
        before = dict(list(self.tables.items())[-RECENT_DAYS:])
        self.tables[day] = self.folder / f"{day}.parquet"
        table.reset_index().to_parquet(self.tables[day])
        counts = table.iloc[:, :0] if records.rows_behind is None else records.rows_behind
        return BaselineDay(
            day=day,
            table=table,
            origins=records.origins.set_axis(keys),
            rows_behind=counts.set_axis(keys),
            deliveries=frozenset(self.deliveries),
            has_response=True,
            model=None,
            redefined=redefinitions(self.last.config, config),
            tables_before=before,
        )
