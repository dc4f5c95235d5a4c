"""What a day's report is made from. It is stored with the day, so the page can be rendered again.

The page is made for forwarding, so report.json holds no key and no cell of any row.
"""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import ConfigDict, TypeAdapter, with_config

from expectations.check import Check
from tasks.common.changes import Changes
from tasks.config import Config
from tasks.config.day_files import FINDINGS, QUARANTINE_FILE, REPORT_CONTENTS, fitted_file
from tasks.history.champions import Promotion
from tasks.history.ledger import Summary
from tasks.history.quarantine import read_faults
from tasks.live.figures import Live
from tasks.live.stability import Stability
from tasks.modelling.findings import Findings
from tasks.modelling.links import Link
from tasks.modelling.small_groups import Levels, large_levels, mask_levels, small_levels
from tasks.report.audit import SourceHistory, source_history
from tasks.verdict.results import Results


@with_config(ConfigDict(arbitrary_types_allowed=True, ser_json_inf_nan="constants"))
@dataclass(frozen=True)
class Contents:
    """The fields' names are the format of report.json, so a new field needs a default."""

    # These three are read from the day's other files.
    findings: Findings
    table: pd.DataFrame  # as in imputed.parquet, for the fitted records
    quarantine: pd.DataFrame

    config: Config
    day: date
    input_hash: str
    version: str

    promoted: bool
    reason: str  # why the day's model became the champion, or did not
    imputed: dict[str, int]  # cells, by column
    not_applicable: dict[str, int]  # likewise
    named_levels: dict[str, list[str]]  # by column, those large enough to be named

    attention: tuple[str, ...] = ()
    new_warnings: tuple[str, ...] = ()
    old_warnings: tuple[str, ...] = ()  # that the last day gave too
    champion_version: int | None = None  # before this day
    champion_day: date | None = None
    earlier: tuple[Summary, ...] = ()  # oldest first, with their figures alone
    stability: Stability | None = None
    unfitted: int = 0  # labelled records outside the fitted sample
    unfitted_error: float | None = None
    rules: tuple[str, ...] = ()  # the relations that filled rows keep
    links: tuple[Link, ...] = ()
    undecided: int = 0
    immature: int = 0
    checks: tuple[Check, ...] = ()
    new_faults: tuple[tuple[str, int, str], ...] = ()  # the file, line and column of each
    sources: tuple[SourceHistory, ...] = ()
    after_erasure: bool = False
    model_version: int | None = None
    accepted: bool = False  # with 'ssi promote' or 'ssi accept'
    got_no_file: bool = False
    refitted: bool = True
    is_draft: bool = False
    keeps_champion: bool = False  # also if the day is accepted
    is_challenger: bool = False  # whether the day's model awaits sign-off
    live: Live | None = None
    promotions: tuple[Promotion, ...] = ()  # oldest first

    @classmethod
    def of(cls, results: Results, checks: Sequence[Check], model_version: int | None) -> Self:
        """`model_version` scored the day's table. A draft has none."""
        verdict, records, filled = results.verdict, results.records, results.filled
        groups = records.sampling.groups
        categories = records.with_derived(records.covariates).select_dtypes("category")
        new_warnings, old_warnings = _new_and_old_warnings(results)
        new_faults = results.quarantine.loc[list(verdict.is_new_fault), ["file", "line", "column"]]
        contents = cls(
            findings=results.fit.findings,
            table=results.table,
            quarantine=results.quarantine,
            config=results.config.as_of(results.date),
            day=results.date,
            input_hash=results.inputs.input_hash or "",
            version=results.inputs.version,
            promoted=verdict.promoted,
            reason=verdict.reason,
            imputed=dict(filled.imputed),
            not_applicable=dict(filled.empty),
            named_levels={
                str(name): large_levels(cells, groups) for name, cells in categories.items()
            },
            attention=verdict.attention(with_values=False),
            new_warnings=new_warnings,
            old_warnings=old_warnings,
            champion_version=verdict.champion.number if verdict.champion else None,
            champion_day=verdict.champion.day if verdict.champion else None,
            earlier=tuple(summary.figures_alone() for summary in verdict.earlier),
            stability=results.watched.stability,
            unfitted=filled.unfitted,
            unfitted_error=filled.unfitted_error,
            rules=tuple(results.imputer.relations_.value_texts),
            links=records.links,
            undecided=records.undecided,
            immature=records.immature,
            checks=tuple(checks),
            new_faults=tuple(new_faults.fillna("").itertuples(index=False, name=None)),
            sources=tuple(source_history(source) for source in results.sources),
            model_version=model_version,
            got_no_file=results.got_no_file,
            refitted=results.refitted,
            keeps_champion=results.keeps_champion,
            is_draft=model_version is None,
            is_challenger=verdict.is_challenger,
            live=results.watched.live,
            promotions=verdict.promotions,
        )
        return contents.without_levels(small_levels(categories, groups))

    @classmethod
    def read(cls, folder: Path, changes: Changes | None = None) -> "Contents":
        """Read a day's files, as they will be after `changes`. A damaged one raises ValueError."""

        def content_of(name: str) -> bytes:
            content = changes[name] if changes and name in changes else (folder / name).read_bytes()
            if content is None:
                raise FileNotFoundError(folder / name)
            return content

        table = content_of(fitted_file([file.name for file in folder.iterdir()]))
        others = {
            "findings": json.loads(content_of(FINDINGS)),
            "table": pd.read_parquet(io.BytesIO(table)),
            "quarantine": read_faults(content_of(QUARANTINE_FILE)),
        }
        return _CONTENTS.validate_python(json.loads(content_of(REPORT_CONTENTS)) | others)

    @property
    def verdict(self) -> Literal["good", "attention", "accepted"]:
        if not self.attention:
            return "good"
        return "accepted" if self.accepted else "attention"

    @property
    def decay_remedy(self) -> str | None:
        """What to do, if the model has decayed and is still in use."""
        fitted = self.model_version if self.refitted else None
        return (
            self.live.remedy(fitted)
            if self.live and self.live.decay and not self.promoted
            else None
        )

    def to_json(self) -> bytes:
        """The content of report.json."""
        elsewhere: Any = dict.fromkeys(("findings", "table", "quarantine"), True)
        elsewhere["config"] = {"alerts", "dask"}
        return _CONTENTS.dump_json(self, by_alias=True, exclude_defaults=True, exclude=elsewhere)

    def without_levels(self, levels: Levels) -> Self:
        """Leave these levels out of what report.json holds."""
        return replace(
            self,
            named_levels={
                column: [level for level in names if level not in levels.get(column, ())]
                for column, names in self.named_levels.items()
            },
            attention=mask_levels(self.attention, levels),
            new_warnings=mask_levels(self.new_warnings, levels),
            old_warnings=mask_levels(self.old_warnings, levels),
            rules=mask_levels(self.rules, levels),
        )


_CONTENTS = TypeAdapter(Contents)


def _new_and_old_warnings(results: Results) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the new warnings, and those that the last day gave too, without their values."""
    new, old = list[str](), list[str]()
    for text, without_values in results.all_warnings.items():
        (old if results.is_old(text) else new).append(without_values)
    return tuple(new), tuple(old)
