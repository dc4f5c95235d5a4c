"""Changes to the files of a folder, made all at once."""

import os
import shutil
from pathlib import Path

from tasks.common import folders

Changes = dict[str, bytes | None]  # by path in the folder; None removes a file or a folder


def apply(changes: Changes, folder: Path) -> None:
    if not changes:
        return
    with folders.staging(folder) as staged:
        shutil.copytree(folder, staged, copy_function=_link, dirs_exist_ok=True)
        write(changes, staged)
        with folders.swapped_in(staged, folder):
            pass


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
