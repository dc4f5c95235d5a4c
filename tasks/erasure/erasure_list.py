"""Who was erased, as keyed hashes, and the record of each erasure.

The file is beside ssi.yaml and not in .ssi/, so that it survives a lost or restored store.
"""

import hashlib
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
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
from tasks.config.project import ProjectFolder
from tasks.erasure.links import KEY as KEY
from tasks.erasure.links import SourceColumn
from tasks.erasure.links import column_of as column_of

_FORMAT = 1

Hashes = dict[str, set[str]]  # by column


@dataclass
class Refit:
    """A champion that had to be withdrawn, until another replaces it."""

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
    notes_cells: bool = False  # whether it filled `ErasureList.cells`, as release 0.2.0 did not
    left_something: bool = False  # whether a search at its end has failed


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
    # Ids in rows that were just left out. They become linked or spared after the ingestion.
    undecided: Hashes = field(default_factory=dict)
    erasures: list[Erasure] = field(default_factory=list)
    refit: Refit | None = None
    # Ids whose rows stay because --keep asked for it.
    kept: Hashes = field(default_factory=dict)
    # For an id that changes hands, such as a client: the accounts that erased people held last.
    held: Hashes = field(default_factory=dict)
    # For such an id, the accounts that both an erased person and someone else have held.
    contested: Hashes = field(default_factory=dict)
    # The column that each id was read from when its hashes were taken.
    id_columns: dict[str, SourceColumn] = field(default_factory=dict)
    # By source, the values of erased rows that may be ids although ssi.yaml did not say so.
    cells: dict[str, Hashes] = field(default_factory=dict)
    # By source, the columns with such a value that may have been someone else's, and is left out.
    unnoted: dict[str, set[str]] = field(default_factory=dict)
    # Ids that were declared after an erasure, and whose erased values `cells` may lack.
    untraced: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, project: ProjectFolder) -> Self:
        path = project.erasure_list_path
        try:
            erased = TypeAdapter(cls).validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except ValidationError:
            raise PipelineError(
                f"{path} is damaged, so erased people cannot be kept out. Restore it from a backup."
            ) from None
        if erased.format > _FORMAT:
            raise PipelineError(f"{path} was written by a later release. Upgrade ssi-pipeline.")
        return erased

    def write(self, project: ProjectFolder) -> None:
        with folders.drafted(project.erasure_list_path) as draft:
            draft.write_bytes(TypeAdapter(type(self)).dump_json(self, indent=1))

    @property
    def is_unfinished(self) -> bool:
        return any(erasure.finished_at is None for erasure in self.erasures)

    @property
    def suspects_any_file(self) -> bool:
        """Whether an unfinished erasure has found them, so that any file may quote them."""
        return any(
            erasure.finished_at is None and (erasure.warehouse_rows or erasure.left_something)
            for erasure in self.erasures
        )

    def hashes(self, texts: Iterable[str]) -> list[str]:
        secret = bytes.fromhex(self.secret)
        return [
            hashlib.blake2b(text.encode(), key=secret, digest_size=16).hexdigest() for text in texts
        ]

    def gone(self, column: str) -> set[str]:
        """The hashes whose rows are erased from a source that is joined by this key or id."""
        return self.named.get(column, set()) | self.linked.get(column, set())

    def everyone(self) -> set[str]:
        return set().union(*self.named.values(), *self.linked.values())

    def flags(self, texts: pa.Array | pa.ChunkedArray, among: Collection[str]) -> NDArray[np.bool_]:
        """Flag the texts whose hash is in `among`."""
        if not among:
            return np.zeros(len(texts), dtype=bool)
        distinct = pc.unique(texts).drop_null()
        is_hit = [hashed in among for hashed in self.hashes(distinct.to_pylist())]
        return flags(pc.is_in(texts, distinct.filter(pa.array(is_hit, pa.bool_()))))

    def digest(self) -> str:
        """A hash that changes whenever more rows, or fewer, may have to go."""
        parts = (self.named, self.linked, self.undecided, self.held)
        return digest(
            [sorted((name, sorted(ids)) for name, ids in part.items() if ids) for part in parts]
        )


def add(hashes: Hashes, column: str, more: Iterable[str]) -> None:
    if new := set(more):
        hashes.setdefault(column, set()).update(new)
