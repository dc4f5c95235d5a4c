"""Ingest the sources, with a Prefect task for each."""

from datetime import date

from tasks.common.step import step
from tasks.config.project import ProjectFolder
from tasks.erasure.ingestion import ingest_source, ingest_sources
from tasks.warehouse import IngestedSource


def ingest_all(project: ProjectFolder, day: date) -> tuple[IngestedSource, ...]:
    return ingest_sources(project, day, ingest)


@step("ingest {source}", retries=2)
def ingest(project: ProjectFolder, source: str, day: date) -> IngestedSource:
    return ingest_source(project, source, day)
