"""`Project`, the pipeline's Python interface. The command line calls it too.

Each method imports what it needs, since Prefect, MLflow and Great Expectations take seconds.
"""

from __future__ import annotations

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from flows.launch import run_flow
from flows.services.api import has_server
from tasks.common.errors import UsageError
from tasks.config.project import ProjectFolder

if TYPE_CHECKING:
    import pandas as pd

    from tasks.commands.applicant import ForApplicant
    from tasks.commands.explain import Explanation
    from tasks.commands.scorer import ScoredFile
    from tasks.commands.status import Status
    from tasks.erasure.steps import ErasureReport
    from tasks.history.ledger import Summary
    from tasks.modelling.comparison import Comparison
    from tasks.tables.choices import Choices

Date = dt.date | str
Key = str | int


@dataclass(frozen=True)
class Promoted:
    champion: int
    date: dt.date = field(repr=False)  # of that version; `--json` prints no such field
    in_use_from: dt.date | None = field(default=None, repr=False)  # the first day that it scores
    warnings: tuple[str, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Pinned:
    pinned: int | None
    date: dt.date | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)


class Project:
    """A project, given by its `ssi.yaml` or by the folder that holds it.

    The file is read again at each call, so an edit counts at once. A date is a `datetime.date` or
    text such as "2026-03-01". A failure raises a `PipelineError`, but a day that fails is returned
    with the status "failed".
    """

    def __init__(self, config: str | os.PathLike[str] = "ssi.yaml") -> None:
        self.config_path = ProjectFolder.open(Path(config)).config_path

    def __repr__(self) -> str:
        return f"Project({str(self.config_path)!r})"

    def records(self, date: Date | None = None) -> pd.DataFrame:
        """Return a day's records: the key, the covariates with their gaps, and the response.

        They are those that `run` would impute. This starts no service and stores nothing.
        """
        from tasks.commands.preview import preview_records

        table, notes = preview_records(self._folder, self._day(date))
        _warn(notes)
        return table

    def run(
        self,
        date: Date | None = None,
        *,
        force: bool = False,
        refit: bool = False,
        draft: bool = False,
    ) -> Summary:
        """Impute, predict and publish one day, by default today.

        `force` runs an unchanged day again, and `refit` fits a model even if none is due. With
        `draft`, it fits and writes `output/draft/`, starts no service and stores nothing else.
        """
        if draft:
            # Importing Great Expectations would divert the caller's later warnings to a log.
            with warnings.catch_warnings(record=True):
                from flows.draft import draft as run_draft

                return run_draft(self._folder, self._day(date))
        project, day = self._folder, self._day(date)
        # A server that is running already gets a flow run in any case, as people watch it.
        if not force and project.published_folder(day).exists() and not has_server(project):
            from tasks.commands.unchanged import plainly_unchanged

            if summary := plainly_unchanged(project, day, refit=refit):
                return summary
        return self._run_flow("daily", day=day, force=force, refit=refit)

    def backfill(
        self, start: Date, end: Date, *, force: bool = False, refit: bool = False
    ) -> list[Summary]:
        """Run each day from `start` to `end`, both included."""
        start, end = _as_date(start), _as_date(end)
        if end < start:
            raise UsageError(f"The end, {end}, is before the start, {start}.")
        return self._run_flow("backfill", start=start, end=end, force=force, refit=refit)

    def compare(self, date: Date | None = None) -> Comparison:
        """Rank the imputation methods on one day's records, by default today's."""
        return self._run_flow("compare", day=self._day(date))

    def score(
        self,
        rows: pd.DataFrame | Mapping[str, pd.DataFrame],
        *,
        model: int | Literal["champion"] = "champion",
        reasons: bool = False,
        date: Date | None = None,
    ) -> pd.DataFrame:
        """Return the scores of joined records, under their index, or of raw rows by source.

        Raw rows become records as in a run for `date`, by default today.
        """
        import pandas as pd

        from tasks.tables.choices import NO_CHOICES

        is_raw = isinstance(rows, Mapping)
        if not all(isinstance(one, pd.DataFrame) for one in (rows.values() if is_raw else [rows])):
            raise UsageError("Give a pandas DataFrame, or a dict of them. Files go to score_files.")
        given = rows
        if is_raw:
            given = [(name, Path(f"The DataFrame of {name}"), rows[name]) for name in rows]
        scored = self._score(given, None, model, reasons, date, NO_CHOICES)
        _warn(scored.warnings)
        assert scored.table is not None
        return scored.table.reset_index(drop=True) if is_raw else scored.table

    def score_files(
        self,
        files: str | Path | Sequence[tuple[str, str | Path]],
        output: str | Path,
        *,
        model: int | Literal["champion"] = "champion",
        reasons: bool = False,
        date: Date | None = None,
        **read_options: Any,
    ) -> ScoredFile:
        """Score a file of joined records, or pairs of a source and a raw file, into `output`.

        `read_options` are `decimal`, `encoding`, `sheet` and `header`.
        """
        from tasks.tables.choices import Choices, from_flags

        given = (
            Path(files)
            if isinstance(files, str | Path)
            else [(source, Path(file)) for source, file in files]
        )
        choices = from_flags(Choices, **read_options)
        return self._score(given, Path(output), model, reasons, date, choices)

    @overload
    def explain(
        self, key: Key, date: Date | None = ..., *, for_applicant: Literal[False] = ...
    ) -> Explanation: ...

    @overload
    def explain(
        self, key: Key, date: Date | None = ..., *, for_applicant: Literal[True]
    ) -> ForApplicant: ...

    def explain(
        self, key: Key, date: Date | None = None, *, for_applicant: bool = False
    ) -> Explanation | ForApplicant:
        """Return one record's deliveries, imputed cells, prediction and reasons.

        `date` defaults to the latest published day. `for_applicant` leaves out all that speaks of
        other people.
        """
        from tasks.commands.applicant import explain_to_applicant
        from tasks.commands.explain import explain

        day = None if date is None else _as_date(date)
        return (explain_to_applicant if for_applicant else explain)(self._folder, str(key), day)

    def status(self) -> Status:
        """Return each day's outcome, and the champion."""
        from tasks.commands.status import status_of

        return status_of(self._folder)

    def promote(self, version: int, *, by: str | None = None, why: str | None = None) -> Promoted:
        """Make a version the champion, and record the sign-off. `by` defaults to the login name."""
        from tasks.commands import champion

        promotion = champion.promote(self._folder, version, by, why)
        warned = champion.warnings_on_champion(self._folder)
        return Promoted(promotion.version, promotion.date, promotion.in_use_from, warned)

    def pin(self, version: int | None, *, by: str | None = None, why: str | None = None) -> Pinned:
        """Hold the champion at a version, or release it with None."""
        from tasks.commands import champion

        if version is None:
            champion.release(self._folder)
            return Pinned(None)
        pinned = champion.pin(self._folder, version, by, why)
        return Pinned(pinned.version, pinned.date, champion.warnings_on_champion(self._folder))

    def accept(self, date: Date) -> Summary:
        """Accept the changes of a day that needs attention as real, and keep the model in use."""
        from tasks.commands import champion

        return champion.accept_day(self._folder, _as_date(date))

    def erase(
        self,
        keys: Key | Iterable[Key] = (),
        *,
        by: str | None = None,
        keep: str | Iterable[str] = (),
        spare: Key | Iterable[Key] = (),
        dry_run: bool = False,
        readmit: bool = False,
    ) -> ErasureReport:
        """Remove people from all that the project stores. With no keys, finish earlier erasures.

        The other arguments are the flags of `ssi erase`.
        """
        from tasks.erasure.champion import replace_champion
        from tasks.erasure.request import ErasureRequest
        from tasks.erasure.steps import erase

        project, keys = self._folder, _as_texts(keys)
        if not keys and (by or readmit):
            raise UsageError("Give the keys, or --file.")
        request = ErasureRequest.of(
            project.config, keys, by, _as_texts(keep), readmit=readmit, spare=_as_texts(spare)
        )
        report = erase(project, request, dry_run=dry_run)
        if dry_run:
            return report
        notes = replace_champion(project, lambda day: self.run(day, force=True, refit=True))
        return replace(report, warnings=(*report.warnings, *notes))

    @property
    def _folder(self) -> ProjectFolder:
        return ProjectFolder.open(self.config_path)

    def _day(self, date: Date | None) -> dt.date:
        return self._folder.config.today() if date is None else _as_date(date)

    def _run_flow(self, name: str, **parameters: Any) -> Any:
        return run_flow(self._folder, name, config=str(self.config_path), **parameters)

    def _score(
        self,
        given: Any,
        output: Path | None,
        model: int | str,
        reasons: bool,
        date: Date | None,
        choices: Choices,
    ) -> ScoredFile:
        from tasks.commands.score_file import score_file
        from tasks.commands.score_sources import SourceFile, score_sources

        if not (model == "champion" or str(model).isdecimal()):
            raise UsageError(f"--model: '{model}' is not a version's number, or champion.")
        options = (output, None if model == "champion" else int(model), choices, reasons)
        if isinstance(given, list):
            files = [SourceFile(*file) for file in given]
            return score_sources(self._folder, files, *options, self._day(date))
        if date:
            raise UsageError("--date goes with SOURCE=FILE. Joined records need none.")
        return score_file(self._folder, given, *options)


def _as_date(date: Date) -> dt.date:
    try:
        return dt.date.fromisoformat(str(date.date() if isinstance(date, dt.datetime) else date))
    except ValueError:
        raise UsageError(f"'{date}' is not a date such as 2026-01-31.") from None


def _as_texts(keys: Key | Iterable[Key]) -> list[str]:
    """A single text is one key, and not one for each of its letters."""
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        return [str(keys)]
    return list(map(str, keys))


def _warn(sentences: Iterable[str]) -> None:
    from ssi import DataWarning

    for sentence in sentences:
        warnings.warn(sentence, DataWarning, stacklevel=3)
