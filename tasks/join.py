"""Join the sources into block-wise records."""

from collections.abc import Sequence

from tasks.common.step import step
from tasks.config.project import ProjectFolder
from tasks.records.join import join_sources
from tasks.records.record_table import RecordTable
from tasks.warehouse import IngestedSource


@step("join")
def join(project: ProjectFolder, sources: Sequence[IngestedSource]) -> RecordTable:
    return join_sources(project, sources)
