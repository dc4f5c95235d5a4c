"""What both ways of scoring share: the chosen model, the list of faults and the output file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from warnings import catch_warnings

import pandas as pd

from ssi import DataWarning
from ssi.cells.new_rows import Reading
from ssi.cells.spelling import counted
from ssi.data import outputs
from ssi.serving import Model
from tasks.common.cluster import in_order
from tasks.common.errors import DataError, PipelineError, UsageError
from tasks.config import Config
from tasks.config.day_files import MODEL, SETTINGS_FILE
from tasks.config.project import ProjectFolder
from tasks.history.stores import lost_pin, open_tracker
from tasks.modelling.definitions import Definition, definitions_of, differences, new_demands
from tasks.modelling.policy import changed_response, changed_rules, with_policy
from tasks.tables.parsing.faults import first_faults, stopping
from tasks.tables.temporary import TempObjects
from tasks.tables.writing import check_format, is_same_file, write_blocks
from tasks.tracking import Registry, Tracker
from tasks.tracking.stored_fits import StoredFit

_COLUMNS_SHOWN = 5


@dataclass(frozen=True)
class ScoredFile:
    rows: int
    model_version: int
    quarantined: int
    warnings: tuple[str, ...]
    output: str | None
    rows_with_warnings: int = 0
    effects_on: str | None = None  # with reasons: what their effects add to
    table: pd.DataFrame | None = field(default=None, repr=False)  # the scores, if no file has them


@dataclass(frozen=True)
class ScoredBlock:
    keys: pd.Series
    reading: Reading
    labels: pd.Index | None = None  # the rows' index in the caller's DataFrame


@dataclass(frozen=True)
class Scorer:
    config: Config
    model: Model
    version: int
    output: Path | None
    with_reasons: bool
    warnings: tuple[str, ...]

    @classmethod
    def open(
        cls,
        project: ProjectFolder,
        output: Path | None,
        number: int | None,
        with_reasons: bool,
        *,
        builds_records: bool = False,
    ) -> Self:
        """Load version `number`, or else the champion.

        If ssi.yaml now defines one of its columns differently, a caller that `builds_records` from
        ssi.yaml is refused. Any other is warned, as its rows may have been built either way.
        """
        config, registry = project.config, Registry(Tracker.quick(project) or open_tracker(project))
        version = registry.champion() if number is None else registry.version(number)
        if version is None:
            raise PipelineError(
                f"{config.name} has no champion yet. Publish a day with 'ssi run', "
                "or accept one that needs attention with 'ssi promote'."
            )
        model = with_policy(registry.load(version, MODEL), config)
        if with_reasons:
            require_reasons(model)
        warnings = [*lost_pin(registry.tracker), *changed_rules(model, config, version.number)]
        then = StoredFit(registry.tracker, version.run_id).config
        warnings += changed_response(then, config, version.number)
        if then and (demands := ", ".join(new_demands(then, config))):
            warnings.append(
                f"ssi.yaml has changed {demands} since version {version.number} was fitted, and "
                "these scores do not follow that. Fit a new model with 'ssi run'."
            )
        definitions = model.definitions or (definitions_of(then) if then else {})
        if changes := _changed_definitions(definitions, config, version.number):
            if builds_records:
                raise PipelineError(
                    f"{changes} Nothing was scored. Restore those settings, or fit a model to the "
                    "new ones with 'ssi run' and choose it with --model or 'ssi promote'."
                )
            warnings.append(f"{changes} The file must hold them as they were built for the model.")
        elif builds_records and not definitions:
            warnings.append(
                f"Version {version.number} does not say how its columns were built, and its MLflow "
                f"run has no {SETTINGS_FILE}. These scores assume that ssi.yaml has not changed."
            )
        return cls(config, model, version.number, output, with_reasons, tuple(warnings))

    def list_faults(self, faults: Iterable[pd.DataFrame], rejection: DataError | None) -> list[str]:
        """Write `faults` beside the output. Raise the `rejection`, if any, or return warnings.

        `faults` is iterated more than once.
        """
        if not (count := sum(map(len, faults))):
            return []
        advice = f"That makes {counted(count, 'fault')} in all."
        if self.output:
            listed = self.output.with_name(f"{self.output.name.partition('.')[0]}.quarantine.csv")
            write_blocks(faults, listed)
            advice = f"All faults are listed in {listed}."
        if rejection:
            raise stopping(rejection, "scored").advised(advice)
        return [*first_faults(faults), f"A bad cell counts as a gap. {advice}"]

    def write(
        self, batches: TempObjects[ScoredBlock], quarantined: int, warnings: Sequence[str]
    ) -> ScoredFile:
        """Score the `batches` into the output file, or else into a table."""
        scheduler = self.config.dask.scheduler if len(batches) > 1 else None
        counts, column = Counter[str](), self._named(outputs.WARNINGS)

        def scores() -> Iterator[pd.DataFrame]:
            for block in in_order(Scorer._scores, self, batches, scheduler):
                counts.update(rows=len(block), warned=int((block[column] != "").sum()))
                yield block

        table = None
        if self.output:
            write_blocks(scores(), self.output)
        else:
            table = pd.concat(scores())
        messages = [*self.warnings, *warnings]
        if warned := counts["warned"]:
            place = self.output or "the scores"
            messages.append(f"See the column '{column}' of {place} for {counted(warned, 'row')}.")
        effects_on = self.model.effects_on if self.with_reasons else None
        return ScoredFile(
            counts["rows"],
            self.version,
            quarantined,
            tuple(messages),
            str(self.output) if self.output else None,
            warned,
            effects_on,
            table,
        )

    def _named(self, output: str) -> str:
        return f"{output}_" if output == self.config.key.casefold() else output

    def _scores(self, batch: ScoredBlock) -> pd.DataFrame:
        """Score one batch, leaving out the rows without a key."""
        # What the predictor would say of a cell is among its row's warnings.
        with catch_warnings(action="ignore", category=DataWarning):
            scores = self.model.answer(batch.reading, self.with_reasons)[batch.keys.notna()]
        scores = scores.rename(columns=self._named)
        figures = [name for name in scores if outputs.precedes_version(name)]
        scores.insert(len(figures), outputs.MODEL_VERSION, self.version)
        scores.insert(0, self.config.key, batch.keys.dropna())
        return scores if batch.labels is None else scores.set_axis(batch.labels[batch.keys.notna()])


def check_output(output: Path | None, files: Iterable[Path], rows: int = 0) -> None:
    """Refuse an output that cannot hold this many rows, or that would overwrite an input."""
    if output is None:
        return
    check_format(output, rows)
    if any(is_same_file(output, file) for file in files):
        raise UsageError(f"{output} is the file to score. Give the output another name.")


def require_reasons(model: Model) -> None:
    try:
        model.require_a_direction()
    except ValueError as error:
        raise UsageError(str(error)) from None


def _changed_definitions(fitted: dict[str, Definition], config: Config, version: int) -> str | None:
    changes = [
        f"{name} was built with ({before}), and is now built with ({now})."
        for name, (before, now) in differences(fitted, definitions_of(config)).items()
    ]
    if not changes:
        return None
    hidden = len(changes) - _COLUMNS_SHOWN
    more = [f"That leaves {counted(hidden, 'more changed column')}."] if hidden > 0 else []
    opening = f"ssi.yaml no longer builds the columns that version {version} was fitted on."
    return " ".join([opening, *changes[:_COLUMNS_SHOWN], *more])
