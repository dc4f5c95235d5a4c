"""Join the feeds into block-wise records."""

from collections.abc import Sequence

from tasks.common.step import step
from tasks.config.project import Project
from tasks.modelling.records import Records
from tasks.warehouse import Ingested, connect, read_records


@step("join")
def join(project: Project, feeds: Sequence[Ingested]) -> Records:
    typings = {ingested.feed: ingested.typings for ingested in feeds}
    with connect(project.warehouse_path) as warehouse:
        return read_records(warehouse, project.config, typings, feeds[0].day)
