"""Who was erased, as keyed hashes, and the record of each erasure.

The file lies beside ssi.yaml and not in .ssi/, so that it outlives a lost or restored store.
"""

import hashlib
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from ssi.cells.spelling import flags
from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.common.hashing import digest
from tasks.config import Config
from tasks.config.project import ProjectFolder

FILE = "erasures.json"
KEY = "(key)"  # stands for the key's column, which may be renamed
_FORMAT = 1

Hashes = dict[str, set[str]]  # by column


@dataclass
class Refit:
    """A champion that had to be withdrawn, until another has its place."""

    version: int
    day: date
    was_pinned: bool


@dataclass
class Erasure:
    """What one `ssi erase` did. It names nobody."""

    started_at: datetime
    by: str
    asked: int
    finished_at: datetime | None = None
    warehouse_rows: int = 0
    cleaned: list[str] = field(default_factory=list)
    withdrawn_versions: list[int] = field(default_factory=list)
    readmitted: bool = False


@dataclass
class ErasureList:
    format: int = _FORMAT
    secret: str = field(default_factory=lambda: secrets.token_hex(32))
    # The keys and ids that stand for an erased person. Every row that has one goes.
    named: Hashes = field(default_factory=dict)
    # Ids that only erased records had. The rows of the sources that are joined by them go.
    linked: Hashes = field(default_factory=dict)
    # Keys and ids that erased rows had, and that turned out to be other people's too.
    spared: Hashes = field(default_factory=dict)
    # Ids in rows that were just kept out. They are linked or spared once every source is in.
    undecided: Hashes = field(default_factory=dict)
    erasures: list[Erasure] = field(default_factory=list)
    refit: Refit | None = None
    # Ids whose rows stay because --keep asked for it.
    kept: Hashes = field(default_factory=dict)
    # For an id that changes hands, the links that erased people held and have not passed on.
    held: Hashes = field(default_factory=dict)
    # For such an id, the links that both they and someone else have held.
    contested: Hashes = field(default_factory=dict)

    @classmethod
    def read(cls, project: ProjectFolder) -> Self:
        path = path_of(project)
        try:
            found = TypeAdapter(cls).validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except ValidationError:
            raise PipelineError(
                f"{path} is damaged, so erased people cannot be kept out. Restore it from a backup."
            ) from None
        if found.format > _FORMAT:
            raise PipelineError(f"{path} was written by a later release. Upgrade ssi-pipeline.")
        return found

    def write(self, project: ProjectFolder) -> None:
        with folders.drafted(path_of(project)) as draft:
            draft.write_bytes(TypeAdapter(type(self)).dump_json(self, indent=1))

    @property
    def is_unfinished(self) -> bool:
        return any(erasure.finished_at is None for erasure in self.erasures)

    def hashes(self, texts: Iterable[str]) -> list[str]:
        secret = bytes.fromhex(self.secret)
        return [
            hashlib.blake2b(text.encode(), key=secret, digest_size=16).hexdigest() for text in texts
        ]

    def gone(self, column: str) -> set[str]:
        """The hashes whose rows go from a source that finds its records by this column."""
        return self.named.get(column, set()) | self.linked.get(column, set())

    def everyone(self) -> set[str]:
        return set().union(*self.named.values(), *self.linked.values())

    def flags(self, texts: pa.Array | pa.ChunkedArray, among: Collection[str]) -> NDArray[np.bool_]:
        """Which of the texts have one of these hashes."""
        if not among:
            return np.zeros(len(texts), dtype=bool)
        distinct = pc.unique(texts).drop_null()
        is_hit = [hashed in among for hashed in self.hashes(distinct.to_pylist())]
        return flags(pc.is_in(texts, distinct.filter(pa.array(is_hit, pa.bool_()))))

    def digest(self) -> str:
        parts = (self.named, self.linked, self.undecided, self.held)
        return digest(
            [sorted((name, sorted(own)) for name, own in part.items() if own) for part in parts]
        )


def path_of(project: ProjectFolder) -> Path:
    return project.folder / FILE


def column_of(config: Config, name: str) -> str:
    """Under which name the hashes of the key, or of an id, are kept."""
    return KEY if name == config.key else name


def add(hashes: Hashes, column: str, more: Iterable[str]) -> None:
    if new := set(more):
        hashes.setdefault(column, set()).update(new)
