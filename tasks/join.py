"""Join the feeds into block-wise records."""

from collections.abc import Sequence

from tasks.ingest import Ingested
from tasks.project import Project
from tasks.records import Records, read_records
from tasks.step import step
from tasks.warehouse import connect


@step("join")
def join(project: Project, feeds: Sequence[Ingested]) -> Records:
    with connect(project.warehouse_path) as warehouse:
        return read_records(warehouse, project.config, {it.feed: it.typings for it in feeds})
