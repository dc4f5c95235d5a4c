"""Give each column a name that no other column, and no output, has."""

from collections import Counter
from dataclasses import replace

from ssi import outputs
from ssi.cells.spelling import fold, tidy
from tasks.commands.init.draft import DraftFeed
from tasks.commands.init.series import unused
from tasks.config import Column


def own_name(name: str, role: str) -> str:
    """The name of the key or the response, with its role in front if an output has that name."""
    return f"{role}_{name}" if fold(name) == outputs.PREDICTION else name


def name_columns(sources: list[DraftFeed], reserved: list[str]) -> list[DraftFeed]:
    """A name that is used twice gets its source's in front, in every source that uses it."""
    uses = Counter(fold(name) for source in sources for name in source.columns)
    flags = {outputs.flag_of(name) for name in uses}
    forbidden = {*map(fold, reserved), outputs.PREDICTION, *flags}
    taken = forbidden | set(uses)
    named = []
    for source in sources:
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
        named.append(replace(source, columns=columns))
    return named
