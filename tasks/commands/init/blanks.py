"""Draft what blanks mean: `applies_if` for a clear skip question, and a question for the rest."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ssi.applicability.conditions import Applicability
from ssi.cells.spelling import counted
from ssi.relations import NoDonors, conditions_without_donors
from ssi.relations.answers import is_no
from ssi.relations.evidence import FEWEST_ROWS, SOURCE_COLUMNS
from ssi.relations.no_donors import listed
from tasks.commands.init.draft import DraftBlanks, DraftCondition, DraftSource
from tasks.commands.init.routes import Route
from tasks.commands.init.sources import HINDSIGHT
from tasks.commands.init.timing import DecisionDates
from tasks.config import Config
from tasks.modelling.blanks import can_take_reason, with_condition


def covariates_of(
    config: Config,
    source: DraftSource,
    rows: pd.DataFrame,
    route: Route,
    decision: DecisionDates | None,
) -> pd.DataFrame:
    """Return the covariates of the records that a source lists, by key, from its typed `rows`.

    It leaves out a column whose gaps `since` explains, and one that may follow the decision.
    """
    link = source.link.column if source.link else config.key
    latest = rows.drop_duplicates(link, keep="last").set_index(link)
    ids = route.by.values[route.by.values.isin(latest.index)]
    table, cells = latest.loc[ids].set_axis(ids.index), {}
    covariates = config.covariates_of(source.name)
    for name, column in source.columns.items():
        is_late = decision and source.question_on(name) in HINDSIGHT
        if name in covariates and not column.since and not is_late:
            cells[name] = table[name].astype("category" if column.is_category else float)
            if decision and column.type == "date":
                cells[name] = decision.days.reindex(ids.index) - cells[name] // 1
    return pd.DataFrame(cells, index=ids.index)


def draft_blanks(sources: dict[str, pd.DataFrame]) -> list[DraftBlanks]:
    """Return each condition once. A source's table has the records that it lists, by key.

    The settings on offer load together, in any choice, and discard only the values that a finding
    reports as exceptions.
    """
    X = pd.concat(sources.values(), axis=1) if sources else pd.DataFrame()
    found = conditions_without_donors(X)
    known, safe = Applicability(), list[NoDonors]()
    for one in sorted(found, key=lambda one: (not _is_clear(one), -one.count * len(one.columns))):
        if wider := with_condition(known, X, one):
            known, safe = wider, [*safe, one]
    # One line holds both ends of a range, so it is settled only if both are.
    asked = {pair for one in found if not _is_clear(one) for pair in _pairs(one)}
    settled = [one for one in safe if _is_clear(one) and asked.isdisjoint(_pairs(one))]
    skips, drafts = {pair for one in settled for pair in _pairs(one)}, []
    for one in found:
        draft = DraftBlanks(one.finding(), tuple(map(str, one.names)))
        if one in safe:
            # A column need not repeat the condition of the answer that it follows.
            following = {name for name, reason in skips if reason in one.columns}
            columns = tuple(str(name) for name in one.columns if name not in following)
            reason, wanted = str(one.region.by.column.name), one.region.complement or []
            condition = DraftCondition(columns, reason, wanted)
            draft = replace(draft, condition=condition, is_settled=one in settled)
        else:
            draft = _with_reason(draft, sources, one.cells(X), known)
        drafts.append(draft)
    others = _mostly_blank(sources, [name for one in found for name in one.names])
    return drafts + [_with_reason(draft, sources, X.isna(), known) for draft in others]


def _is_clear(one: NoDonors) -> bool:
    """Whether it is a skip with no slip. Unless they follow a "no", many columns may be unknown."""
    region = one.region
    follows_no = one.is_skip and any(is_no(region.by, v) for v in region.values if not pd.isna(v))
    is_narrow = one.is_skip and len(one.columns) < SOURCE_COLUMNS
    return (follows_no or is_narrow) and not one.exceptions


def _pairs(one: NoDonors) -> set[tuple[Hashable, Hashable]]:
    return {(name, one.region.by.column.name) for name in one.columns}


def _mostly_blank(
    sources: dict[str, pd.DataFrame], explained: Sequence[Hashable]
) -> Iterator[DraftBlanks]:
    """Ask of the columns that most of their source's rows lack, as when a blank means "never"."""
    for table in sources.values():
        alike = defaultdict(list)
        for name, gaps in table.isna().items():
            if name not in explained and gaps.sum() >= max(FEWEST_ROWS, len(table) / 2):
                alike[int(gaps.sum()), gaps.to_numpy().tobytes()].append(str(name))
        for (count, _), names in alike.items():
            finding = (
                f"{listed(names)} {'are' if names[1:] else 'is'} blank in {count:,} of the "
                f"source's {counted(len(table), 'row')}, and no other column says why."
            )
            yield DraftBlanks(finding, tuple(names))


def _with_reason(
    draft: DraftBlanks, sources: dict[str, pd.DataFrame], gaps: pd.DataFrame, known: Applicability
) -> DraftBlanks:
    """Offer `blank: <reason>`, or `absent: none` where most `gaps` are of unlisted records."""
    absent, columns = [], []
    for source, table in sources.items():
        for name in filter(table.__contains__, draft.columns):
            if 2 * gaps[name][table.index].sum() < gaps[name].sum():
                absent.append(source)
            elif can_take_reason(known, name):
                columns.append(name)
    return replace(draft, absent_from=tuple(absent), with_reason=tuple(columns))
