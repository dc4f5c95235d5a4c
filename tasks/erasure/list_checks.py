"""Checks for other commands: an unfinished erasure, a lost list, or a restored store."""

from collections.abc import Iterator
from contextlib import suppress

from tasks.common.errors import PipelineError
from tasks.config.project import ProjectFolder
from tasks.erasure import warehouse_rows
from tasks.erasure.erasure_list import ErasureList
from tasks.history.ledger import days_in, read_entry
from tasks.history.staleness import of_erasure
from tasks.warehouse import connection

_UNFINISHED = "An erasure is not finished. Run 'ssi erase' to finish it."


def require_finished(project: ProjectFolder) -> None:
    if ErasureList.read(project).is_unfinished:
        raise PipelineError(_UNFINISHED)


def warnings_of(project: ProjectFolder) -> list[str]:
    """Warnings for `ssi status`. This writes nothing, and does not wait for a run."""
    try:
        erased = ErasureList.read(project)
    except PipelineError as error:
        return [str(error)]
    if erased.is_unfinished or erased.refit:
        return [_UNFINISHED]
    if connection.exists(project.warehouse_path):
        with suppress(PipelineError), connection.reading(project.warehouse_path) as warehouse:
            if fault := warehouse_rows.fault_of_list(warehouse, project, erased):
                return [fault]
            if warehouse_rows.erasures_known(warehouse) < len(erased.erasures):
                return ["The warehouse is from before the last erasure. Run 'ssi erase' again."]
    if restored := next(_restored(project, erased), None):
        return [f"{restored} is from before an erasure that cleaned it. Run 'ssi erase' again."]
    return [loss] if (loss := _loss(project, erased)) else []


def require_list(project: ProjectFolder) -> None:
    """Refuse to run if a published day was erased from and the list is gone."""
    if loss := _loss(project, ErasureList.read(project)):
        raise PipelineError(loss)


def _restored(project: ProjectFolder, erased: ErasureList) -> Iterator[str]:
    """The folders that an erasure cleaned, and that were since restored from before it."""
    cleaned_at = {name: done.started_at for done in erased.erasures for name in done.cleaned}
    for name, moment in cleaned_at.items():
        entry = None if of_erasure(project.folder / name) else read_entry(project.folder / name)
        if entry and entry.is_before(moment):
            yield name


def _loss(project: ProjectFolder, erased: ErasureList) -> str | None:
    days = () if erased.erasures else days_in(project.output)
    if any(of_erasure(project.published_folder(day)) for day in days):
        return (
            f"People were erased from this project, and {project.erasure_list_path} is gone, so "
            "they could come back. Restore that file from a backup, or erase the same people again."
        )
    return None
