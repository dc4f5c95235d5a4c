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
    """An empty hidden folder beside `target`. It is gone afterwards."""
    staged = _beside(target, _STAGED)
    shutil.rmtree(staged, ignore_errors=True)
    staged.mkdir(parents=True)
    try:
        yield staged
    finally:
        shutil.rmtree(staged, ignore_errors=True)


@contextmanager
def swapped_in(staged: Path, target: Path) -> Iterator[None]:
    """Put `staged` in the place of `target`, and put the former back if the block fails."""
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
    """Where to make a file that becomes `target` once the block has ended well."""
    with staging(target) as staged:
        draft = staged / target.name
        yield draft
        _flush(draft)
        draft.replace(target)


def remove(folder: Path) -> None:
    """Hide it first, so that an interruption leaves no half of it in view."""
    if folder.exists():
        shutil.rmtree(folder.rename(_beside(folder, _STAGED)), ignore_errors=True)


def recover(parent: Path) -> None:
    """Clear up after a process that was killed while it staged or swapped."""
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
