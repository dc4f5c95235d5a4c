"""Write an example project, without touching a user's own files."""

import shutil
from datetime import date
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory

from tasks.common.errors import UsageError


def write_example(name: str, folder: Path) -> date:
    """Write an example, and return the day to run. Writing it again changes nothing."""
    examples = entry_points(group="ssi.examples")
    if name not in examples.names:
        raise UsageError(
            f"There is no example '{name}'. Choose {' or '.join(sorted(examples.names))}."
        )
    with TemporaryDirectory() as scratch:
        last_day: date = examples[name].load()(Path(scratch))
        files = {
            file: folder / file.relative_to(scratch)
            for file in sorted(Path(scratch).rglob("*"))
            if file.is_file()
        }
        for file, target in files.items():
            if target.exists() and target.read_bytes() != file.read_bytes():
                raise UsageError(
                    f"{target} exists and is not the example's. Choose another folder with --dir, "
                    f"or run this project with 'ssi run -c {folder / 'ssi.yaml'}'."
                )
        for file, target in files.items():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, target)
    return last_day
