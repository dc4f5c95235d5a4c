"""The list of checks on a day's records and models. A new check is one entry here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date

from tasks.config.project import ProjectFolder
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.verdict import coverage, leaks, models, values, wrong_keys
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.cells import file_of
from tasks.verdict.concern import Concern
from tasks.verdict.delivery_checks import check_deliveries
from tasks.verdict.pairing import Pairing
from tasks.warehouse import IngestedSource, deliveries_of

# Of two findings on one file and column, the earlier check's is kept.
ON_RECORDS: tuple[Callable[[Pairing], Iterable[Concern]], ...] = (
    coverage.of_lost_rows,
    coverage.of_classes,
    coverage.of_links,
    values.of_columns,
    coverage.of_lost_values,
    values.of_wild_cells,
    wrong_keys.of_columns,
    leaks.of_columns,
    coverage.of_new_records,
)
# These run only on a fit day whose records need no attention, since bad records make a bad model.
ON_MODELS: tuple[Callable[[Pairing, Fit], Iterable[Concern]], ...] = (
    models.against_the_baseline,
    models.against_its_trial,
    models.against_the_average,
)


def review_day(
    project: ProjectFolder,
    day: date,
    sources: Sequence[IngestedSource],
    records: Records,
    baseline: BaselineDay | None,
    fit: Fit | None,
) -> tuple[tuple[Concern, ...], tuple[str, ...]]:
    """Run every check. Returns the concerns that need attention, and the warnings."""
    days = {delivery.label: delivery.day for delivery in deliveries_of(sources)}
    pairing = Pairing(project.config, records, baseline, day, days)
    found = review(pairing, fit, check_deliveries(project, sources, pairing))
    return (
        tuple(concern for concern in found if concern.severity == "attention"),
        tuple(concern.without_values for concern in found if concern.severity == "warning"),
    )


def review(pairing: Pairing, fit: Fit | None, in_files: Iterable[Concern] = ()) -> list[Concern]:
    """Return the day's concerns, with `in_files` among them: the newest and largest first."""
    concerns = [concern for check in ON_RECORDS for concern in check(pairing)]
    if pairing.records.in_random_sample is not None:
        concerns = [replace(concern, is_sampled=True) for concern in concerns]
    concerns = _first_of_each_place([*in_files, *concerns])
    if all(concern.severity == "warning" for concern in concerns):
        concerns += models.by_the_baselines_model(pairing)
        concerns += [concern for check in ON_MODELS if fit for concern in check(pairing, fit)]
    days = {file_of(label): day for label, day in pairing.days.items() if day}

    def urgency(concern: Concern) -> tuple[date, float]:
        return days.get(concern.place.file if concern.place else "", pairing.day), concern.size

    return sorted(concerns, key=urgency, reverse=True)


def _first_of_each_place(concerns: list[Concern]) -> list[Concern]:
    """Keep one concern for each place, and no warning on a column that needs attention."""
    serious = {concern.column for concern in concerns if concern.severity == "attention"}
    kept = [one for one in concerns if one.severity == "attention" or one.column not in serious]
    return list({concern.place: concern for concern in reversed(kept)}.values())[::-1]
