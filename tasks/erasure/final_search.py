"""Search all that the project stores for erased people, trusting nothing that the cleaning did.

A key of any length is found in a column that says whose a row is. Anywhere else, only a key or id
that could not be an ordinary word or figure counts, so that a key such as 7 raises no false alarm.
A model has no keys, so its donors are compared with the rows of the table beside it.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi import storage
from ssi.cells.spelling import fold
from ssi.forgetting import FittedRows, forget
from ssi.serving import Model
from tasks.common.errors import PipelineError
from tasks.config.day_files import (
    DAY_FILES,
    ERASURE_MARK,
    EVALUATION_MODEL,
    HELD_OUT,
    IMPUTER,
    MODEL,
    ORIGINS_FILE,
    SAMPLE,
    TABLE,
)
from tasks.config.project import ProjectFolder
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.file_texts import Block, block_of, blocks_of
from tasks.erasure.links import KEY, column_of
from tasks.erasure.person_rows import columns_called
from tasks.erasure.stored_tables import StoredTables
from tasks.erasure.tables import observed, read_table
from tasks.history.quarantine import unguarded
from tasks.tables.parsing.keys import parse_keys
from tasks.tracking import Tracker, mlflow_errors, rewriting
from tasks.warehouse import Connection, connection, deliveries, migrations, typed_deliveries

_KEYED_BY_FIRST_COLUMN = (TABLE, SAMPLE, HELD_OUT, ORIGINS_FILE)
_BETWEEN_WORDS = r"[^\pL\pN_@.+/-]+"
# Letters beside digits or signs, or else nine digits that are not part of a decimal number.
_DISTINCTIVE = r"\pL.*[\d_@-]|[\d_@-].*\pL|^(?:\d[/-]?){9,}$"
_SHORTEST = 5
_TEXT = pa.large_string()
_PREFECT_UI = "prefect/ui/**/*"  # Prefect's own scripts, in which any short word may occur


class FinalSearch:
    """Reads every store, and changes none."""

    def __init__(self, project: ProjectFolder, erased: ErasureList) -> None:
        self.project, self.erased, self.config = project, erased, project.config
        self.warnings: list[str] = []
        self._everyone = erased.everyone()
        self._places: set[str] = set()  # that have a row of theirs
        self._words: dict[str, set[str]] = {}  # by place, the hashes of their ids in its text
        # Their ids that other people's rows or the settings have too. Those were not to go.
        self._mentioned = self._words_in(pa.array([self.config.model_dump_json()]))

    def places(self, tracker: Tracker) -> list[str]:
        """The files, and the parts of the warehouse, that still hold an erased person."""
        project = self.project
        # The artifacts are named too, since that folder may be a link to another disk.
        roots = (project.output, project.state, project.artifacts)
        paths = {path for root in roots for path in root.rglob("*")}
        paths -= set(project.state.glob(_PREFECT_UI))
        self._search_files(paths, project.folder, "")
        with mlflow_errors(tracker.uri):
            for run in list(tracker.every_run()):
                name, data = f"MLflow run {run.info.run_id}", run.data
                texts = [*data.tags.values(), *data.params.values(), *data.metrics]
                self._search_texts(name, [pa.array(texts, pa.string())])
                if rewriting.is_elsewhere(tracker, run):
                    with rewriting.copied(tracker, run, project.state) as folder:
                        self._search_files(folder.rglob("*"), folder, f"{name}: ")
        in_text = {place for place, hashes in self._words.items() if hashes - self._mentioned}
        return sorted(self._places | in_text)

    def _search_files(self, paths: Iterable[Path], root: Path, prefix: str) -> None:
        for path in sorted(filter(Path.is_file, paths)):
            place = prefix + path.relative_to(root).as_posix()
            try:
                if not self._search_database(place, path):
                    for block in blocks_of(path):
                        self._search_block(place, block, path.name)
                if path.name == "model.json" and self._model_may_hold_them(path.parent):
                    self._places.add(place.rpartition("/")[0])
            except FileNotFoundError:  # A running service removed it.
                continue
            except OSError:
                self._places.add(f"{place} (it cannot be read)")

    def _search_block(self, place: str, block: Block, file: str = "") -> None:
        self._search_texts(place, block.texts)
        columns = block.columns
        if {"source", "reason", "key"} <= columns.keys():  # a quarantine
            for source in self.config.all_sources:
                keys = columns["key"].filter(pc.equal(columns["source"], source))
                self._search_keys(place, keys, self._sought_in(source))
            return
        for position, (name, cells) in enumerate(columns.items()):
            is_first = position == 0 and (file in _KEYED_BY_FIRST_COLUMN or name == "key")
            if is_first or (name == self.config.key and file not in _KEYED_BY_FIRST_COLUMN):
                self._search_keys(place, cells, self.erased.gone(KEY))
            elif name != KEY and file not in DAY_FILES:  # a user's table, perhaps with an id
                self._search_keys(place, cells, self.erased.gone(name))

    def _search_database(self, place: str, path: Path) -> bool:
        """Search the warehouse or a copy of it. Returns False for any other file."""
        with path.open("rb") as file:
            if file.read(12)[8:] != b"DUCK":
                return False
        is_live = path == self.project.warehouse_path
        with (
            suppress(*(() if is_live else (PipelineError, duckdb.Error))),
            connection.reading(path, wait=is_live) as warehouse,
        ):
            self._search_deliveries(place, StoredTables(warehouse, self.project), is_live)
            self._search_typed_rows(place, warehouse)
            for (table,) in warehouse.execute("SHOW TABLES").fetchall():
                if table == "cells":  # searched above, a delivery at a time
                    continue
                rows = warehouse.sql("FROM query_table(?)", params=[table])
                for block in map(block_of, rows.to_arrow_reader()):
                    if table in _our_tables():
                        self._search_texts(f"{place}: table {table}", block.texts)
                    else:
                        self._search_block(f"{place}: table {table}", block)
            return True
        return False

    def _search_deliveries(self, warehouse: str, tables: StoredTables, is_live: bool) -> None:
        named = set().union(*self.erased.named.values())
        for table in tables:
            file, mentioning = table.delivery.file, set()
            place, sought = f"{warehouse}: the rows of {file}", []
            for link in table.links:
                sought.append((link.column, self.erased.gone(link.by)))
                sought += [(link.ids[id_], self.erased.named.get(id_, set())) for id_ in link.ids]
            ids = {fold(column) for column, _ in sought}
            for raw in tables.load(table):
                for column, hashes in sought:
                    for cells in columns_called(raw.emptied(), column):
                        self._search_keys(place, parse_keys(cells).values, hashes)
                for header, cells in zip(raw.header, raw.cells.columns, strict=True):
                    hashes = self._words_in(cells)
                    if is_live and table.links:
                        self._mentioned |= hashes
                        mentioning |= (
                            {header} if hashes & named and fold(header) not in ids else set()
                        )
                    else:
                        self._words.setdefault(place, set()).update(hashes)
            self.warnings += [
                f"Other people's rows of {table.delivery.source} have an erased key or id in the "
                f"column {header}. It stays there, and in what was made from those rows."
                for header in sorted(mentioning)
            ]

    def _search_typed_rows(self, place: str, warehouse: Connection) -> None:
        for source in self.config.all_sources:
            current = list(deliveries.current(warehouse, self.config, source))
            typed = typed_deliveries.already_typed(warehouse, self.config, current).values()
            for table in ("typed_rows", "faults") if typed else ():
                query = f"SELECT DISTINCT key FROM {table} WHERE typing IN ?"
                keys = warehouse.sql(query, params=[[delivery.id for delivery in typed]])
                for batch in keys.to_arrow_reader():
                    self._search_keys(f"{place}: table {table}", batch[0], self._sought_in(source))

    def _model_may_hold_them(self, model: Path) -> bool:
        path = next((end for end in (IMPUTER, EVALUATION_MODEL, MODEL) if model.match(end)), None)
        folder = model.parents[len(Path(path).parts) - 1] if path else None
        if folder is None or not (folder / TABLE).exists():
            return self.erased.suspects_any_file  # Nothing says who its donors are.
        return (folder / ERASURE_MARK).exists() and not _has_only_these_donors(model, folder)

    def _sought_in(self, source: str) -> set[str]:
        return self.erased.gone(column_of(self.config, self.config.link_of(source)))

    def _search_keys(self, place: str, keys: pa.Array, hashes: Collection[str]) -> None:
        distinct = pc.unique(keys).drop_null().to_pylist() if hashes else []
        plain = (unguarded(key) if key.startswith("'") else key for key in distinct)
        if any(hashed in hashes for hashed in self.erased.hashes(plain)):
            self._places.add(place)

    def _search_texts(self, place: str, texts: Iterable[pa.Array]) -> None:
        # One search for all, as each has to compile its patterns.
        together = pa.chunked_array([part.cast(_TEXT) for part in texts], _TEXT)
        self._words.setdefault(place, set()).update(self._words_in(together))

    def _words_in(self, texts: pa.Array | pa.ChunkedArray) -> set[str]:
        """The hashes of the erased keys and ids that are distinctive words of these texts."""
        texts = pc.unique(texts).drop_null()
        texts = texts.filter(pc.match_substring_regex(texts, r"\pL|(?:\d[/-]?){9}"))
        words = pc.unique(pc.split_pattern_regex(texts, _BETWEEN_WORDS).flatten())
        words = pa.concat_arrays([words, pc.split_pattern(words, "/").flatten()])
        words = pc.unique(pc.utf8_trim(words, ".+/-"))
        words = words.filter(pc.greater_equal(pc.utf8_length(words), _SHORTEST))
        words = words.filter(pc.match_substring_regex(words, _DISTINCTIVE))
        return self._everyone.intersection(self.erased.hashes(words.to_pylist()))


def _has_only_these_donors(path: Path, folder: Path) -> bool:
    """Whether each donor of a saved model is a row of the day's table, which is searched too."""
    try:
        table = read_table(folder / (SAMPLE if (folder / SAMPLE).exists() else TABLE))
        model = storage.load(path)
        if path.name == EVALUATION_MODEL and not model.has_all_records:
            if not (folder / HELD_OUT).exists():  # The first release kept no such list.
                return True
            table = table[~table.iloc[:, 0].isin(read_table(folder / HELD_OUT).iloc[:, 0])]
        X = observed(table)
        y = X.pop(X.columns[-1])
        if isinstance(model, Model) and model.is_scorecard:  # It has no donors.
            return True
        if isinstance(model, Model):
            X, model = model.inputs(X), model.predictor.imputer_
        # Before it drops any donor, this checks that each is the row at its position.
        forget(model, FittedRows(X, y, np.zeros(len(X), dtype=bool)))
    except ValueError:
        return False
    return True


@cache
def _our_tables() -> set[str]:
    with duckdb.connect() as empty:
        for script in migrations.scripts():
            empty.execute(script)
        return {table for (table,) in empty.execute("SHOW TABLES").fetchall()}
