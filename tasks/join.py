"""Join the feeds into block-wise records."""

from collections.abc import Sequence
from dataclasses import replace

from tasks.common.step import step
from tasks.config.project import Project
from tasks.records.join import joined
from tasks.records.record_table import RecordTable
from tasks.warehouse import Ingested, connect


@step("join")
def join(project: Project, feeds: Sequence[Ingested]) -> RecordTable:
    """The caller closes the table. The warehouse is free again by then."""
    typings = {ingested.feed: ingested.typings for ingested in feeds}
    with (
        connect(project.warehouse_path) as warehouse,
        joined(warehouse, project.config, typings, feeds[0].day or project.config.today()) as found,
    ):
        table = RecordTable(found.blocks(), project.state)
        table.outline = replace(table.outline, warnings=found.warnings())
    return table
