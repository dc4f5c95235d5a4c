"""Change several files of a folder, all or none."""

import glob
import os
import shutil
from pathlib import Path

from tasks.common import folders
from tasks.common.errors import PipelineError

Changes = dict[str, bytes | None]  # by path in the folder; None removes a file or a folder


def apply(changes: Changes, folder: Path) -> None:
    """Swap in a changed copy of the folder. Raises if the former files cannot be deleted."""
    if not changes:
        return
    with folders.staging(folder) as staged:
        shutil.copytree(folder, staged, copy_function=_link, dirs_exist_ok=True)
        write(changes, staged)
        with folders.swapped_in(staged, folder):
            pass
    if former := next(folder.parent.glob(f".*{glob.escape(folder.name)}.former*"), None):
        raise PipelineError(f"{former} could not be deleted, and has the old files. Delete it.")


def write(changes: Changes, folder: Path) -> None:
    for name, content in changes.items():
        path = folder / name
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)
        if content is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
