"""Give each column a name that no other column, and no output, has."""

from collections import Counter
from dataclasses import replace

from ssi.cells.spelling import fold, tidy
from ssi.data import outputs
from tasks.commands.init.draft import DraftSource
from tasks.commands.init.series import unused
from tasks.config import Column


def own_name(name: str, role: str) -> str:
    """The name of the key or the response, with its role in front if an output has that name."""
    return f"{role}_{name}" if fold(name) == outputs.PREDICTION else name


def name_columns(sources: list[DraftSource], reserved: list[str]) -> list[DraftSource]:
    """Make column names unique, by putting the source's name before any that is used twice.

    The first of the `reserved` names is the key.
    """
    uses = Counter(
        fold(name) for source in sources if not source.summaries for name in source.columns
    )
    flags = {outputs.flag_of(name) for name in uses}
    forbidden = {*map(fold, reserved), outputs.PREDICTION, *flags}
    taken = forbidden | set(uses)
    named = []
    for source in sources:
        if source.summaries:
            names = [unused(draft.name, taken) for draft in source.summaries]
            taken |= set(map(fold, names))
            pairs = zip(source.summaries, names, strict=True)
            named.append(
                replace(source, summaries=tuple(replace(draft, name=name) for draft, name in pairs))
            )
            continue
        columns: dict[str, Column] = {}
        for in_file, column in source.columns.items():
            name, folded = tidy(in_file), fold(in_file)
            if (
                uses[folded] > 1
                or folded in forbidden
                or folded.startswith(outputs.PROBABILITY_PREFIX)
            ):
                name = unused(f"{source.name}_{name}", taken)
                taken |= {fold(name), outputs.flag_of(fold(name))}
                column = column.model_copy(update={"from_": in_file})
            columns[name] = column
        source = replace(source, columns=columns)
        timing = {setting: name_in(source, name) for setting, name in source.timing.items()}
        named.append(replace(source, timing=timing))
    return [_linked(source, named, reserved[0]) for source in named]


def name_in(source: DraftSource, in_file: str) -> str:
    """The name that a column of the file was given."""
    columns = source.columns.items()
    return next(name for name, column in columns if fold(column.from_ or name) == fold(in_file))


def _linked(source: DraftSource, sources: list[DraftSource], key: str) -> DraftSource:
    """The source with its link renamed like the id. It keeps a `key` only if that differs."""
    link = source.link
    if link:
        giver = next(other for other in sources if other.name == link.source)
        link = replace(link, column=name_in(giver, link.column))
    is_same = source.key_from == (link.column if link else key)
    return replace(source, link=link, key_from=None if is_same else source.key_from)
