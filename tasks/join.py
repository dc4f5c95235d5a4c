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
    """Return the day's records, which no longer need the warehouse. The caller closes them."""
    typed_deliveries = {ingested.name: ingested.typed_deliveries for ingested in sources}
    day = sources[0].day or project.config.today()
    with (
        connect(project.warehouse_path) as warehouse,
        joined(warehouse, project.config, typed_deliveries, day) as records,
    ):
        table = RecordTable(records.blocks(), project.state)
        table.outline = replace(table.outline, warnings=records.warnings())
    return table
