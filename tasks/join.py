"""Join the sources into block-wise records."""

from collections.abc import Sequence
from dataclasses import replace

from tasks.common.step import step
from tasks.config.project import ProjectFolder
from tasks.records.join import joined
from tasks.records.record_table import RecordTable
from tasks.warehouse import IngestedSource, connect


@step("join")
def join(project: ProjectFolder, sources: Sequence[IngestedSource]) -> RecordTable:
    """The caller closes the table. The warehouse is free again by then."""
    typed_deliveries = {ingested.name: ingested.typed_deliveries for ingested in sources}
    with (
        connect(project.warehouse_path) as warehouse,
        joined(
            warehouse, project.config, typed_deliveries, sources[0].day or project.config.today()
        ) as found,
    ):
        table = RecordTable(found.blocks(), project.state)
        table.outline = replace(table.outline, warnings=found.warnings())
    return table
