"""Build a day's records as a run would, on a temporary copy of the warehouse."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tasks.config.project import ProjectFolder
from tasks.erasure.ingestion import ingest_sources
from tasks.erasure.list_checks import require_list
from tasks.history.lost_deliveries import require_history
from tasks.records.join import join_sources
from tasks.tables.parsing.faults import first_faults
from tasks.warehouse import connection
from tasks.warehouse.ingested import quarantine_in_effect


def preview_records(project: ProjectFolder, day: date) -> tuple[pd.DataFrame, list[str]]:
    """Return the key, the covariates, the response, any weights and inputs; and the warnings."""
    with in_scratch(project.as_of(day)) as copy:
        require_history(copy, day)
        sources = ingest_sources(copy, day)
        with connection.connect(copy.warehouse_path) as warehouse:
            faults = quarantine_in_effect(warehouse, copy.config, sources)
        with join_sources(copy, sources) as table:
            records = table.where("true")
    warnings = [*(warning for source in sources for warning in source.warnings), *records.warnings]
    if len(faults):
        warnings += [*first_faults([faults]), f"Bad cells or rows count as gaps: {len(faults):,}."]
    covariates = records.with_derived(records.covariates)
    parts = [records.keys, covariates, records.response, records.weights, records.inputs]
    return pd.concat(parts, axis=1), warnings


@contextmanager
def in_scratch(project: ProjectFolder) -> Iterator[ProjectFolder]:
    """The project with temporary copies of the files that an ingestion writes to."""
    require_list(project)
    with TemporaryDirectory(prefix="ssi-") as folder:
        copy = replace(project, scratch=Path(folder))
        if project.erasure_list_path.exists():
            shutil.copyfile(project.erasure_list_path, copy.erasure_list_path)
        if connection.exists(path := project.warehouse_path):
            with connection.reading(path, wait=True):  # This keeps a run from writing meanwhile.
                for file in (path.with_name(f"{path.name}.wal"), path):
                    if file.exists():
                        shutil.copyfile(file, copy.state / file.name)
        yield copy
