"""What a user asked of a study, checked and turned into jobs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from ssi.study import design
from ssi.study.design import PROJECT, SIMULATIONS, Cell
from ssi.study.jobs import Job
from ssi.study.real_data import RealData
from tasks.common.errors import UsageError

T = TypeVar("T")

_QUICK_REPLICATIONS = 2
_DEFAULT_REPLICATIONS = 10


@dataclass(frozen=True)
class Plan:
    settings: tuple[str, ...]
    methods: tuple[str, ...]
    sizes: tuple[int, ...]
    replications: int

    @classmethod
    def of(
        cls,
        *,
        quick: bool = False,
        has_project: bool = False,
        settings: Sequence[str] | None = None,
        methods: Sequence[str] | None = None,
        sizes: Sequence[int] | None = None,
        replications: int | None = None,
    ) -> Self:
        """Check the user's choices. `quick` and `has_project` only change the defaults."""
        usual = ("main",) if quick else (*SIMULATIONS, *design.PUBLIC)
        if replications is None:
            in_full = design.MOST_SPLITS if has_project else _DEFAULT_REPLICATIONS
            replications = _QUICK_REPLICATIONS if quick else in_full
        plan = cls(
            _among("setting", settings or ((PROJECT,) if has_project else usual), design.SETTINGS),
            _among("method", methods or design.METHODS, design.METHODS),
            _among("size", sizes or design.SIZES[: 1 if quick else None], design.SIZES),
            replications,
        )
        plan._check(has_project)
        return plan

    def jobs(self, replication: int, tables: Mapping[str, RealData]) -> list[Job]:
        """Return one replication's jobs, the smallest first. `tables` holds the real data."""
        cells = [cell for name in self.settings for cell in self._cells(name, tables)]
        return [
            Job(cell, method, replication, tables.get(cell.setting))
            for cell in sorted(cells, key=lambda cell: cell.n)
            if cell.setting in SIMULATIONS or replication < design.MOST_SPLITS
            for method in design.methods_of(cell.setting)
            if method in self.methods
        ]

    def _cells(self, setting: str, tables: Mapping[str, RealData]) -> list[Cell]:
        if setting in SIMULATIONS:
            return design.simulated_cells(setting, self.sizes)
        return [Cell(setting, "observed" if setting == PROJECT else "MCAR", len(tables[setting].y))]

    def _check(self, has_project: bool) -> None:
        if not 1 <= self.replications <= design.MOST_REPLICATIONS:
            raise UsageError(
                f"The replications must be from 1 to {design.MOST_REPLICATIONS:,}, "
                f"not {self.replications}."
            )
        if PROJECT in self.settings and not has_project:
            raise UsageError("The setting 'project' needs a project: name its ssi.yaml with -c.")
        offered = dict.fromkeys(
            method for name in self.settings for method in design.methods_of(name)
        )
        if offered.keys().isdisjoint(self.methods):
            raise UsageError(
                f"None of these methods runs in {', '.join(self.settings)}. "
                f"Choose from {', '.join(offered)}."
            )


def _among(noun: str, chosen: Collection[T], known: Collection[T]) -> tuple[T, ...]:
    for name in chosen:
        if name not in known:
            choices = ", ".join(map(str, known))
            raise UsageError(f"The study has no {noun} {name!r}. Choose from {choices}.")
    return tuple(name for name in known if name in chosen)
