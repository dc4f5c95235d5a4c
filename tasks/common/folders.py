"""Replace a folder or a file as a whole, so that a reader never finds half of it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_STAGED = ".staged"
_FORMER = ".former"


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """Yield an empty hidden folder beside `target`, and delete it afterwards."""
    staged = _beside(target, _STAGED)
    shutil.rmtree(staged, ignore_errors=True)
    staged.mkdir(parents=True)
    try:
        yield staged
    finally:
        shutil.rmtree(staged, ignore_errors=True)


@contextmanager
def swapped_in(staged: Path, target: Path) -> Iterator[None]:
    """Put `staged` in the place of `target`, and restore the old folder if the block fails."""
    for file in filter(Path.is_file, staged.iterdir()):
        _flush(file)
    former = _beside(target, _FORMER)
    if target.exists():
        target.rename(former)
    try:
        staged.rename(target)
        yield
    except BaseException:
        if not staged.exists():
            target.rename(staged)
        if former.exists():
            former.rename(target)
        raise
    remove(former)


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file replaces `target` if the block succeeds."""
    with staging(target) as staged:
        draft = staged / target.name
        yield draft
        _flush(draft)
        draft.replace(target)


def remove(folder: Path) -> None:
    """Delete a folder. It is hidden first, so that an interruption leaves no half in view."""
    if folder.exists():
        shutil.rmtree(folder.rename(_beside(folder, _STAGED)), ignore_errors=True)


def recover(parent: Path) -> None:
    """Finish or undo the replacements in `parent` that a killed process left half done."""
    for staged in parent.glob(f".*{_STAGED}"):
        shutil.rmtree(staged, ignore_errors=True)
    for former in parent.glob(f".*{_FORMER}"):
        target = former.with_name(former.name[1:].removesuffix(_FORMER))
        if target.exists():
            remove(former)
        else:
            former.rename(target)


def _flush(file: Path) -> None:
    with file.open("r+b") as written:
        os.fsync(written.fileno())


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".{target.name}{suffix}")
