"""Fill and score a day's records, and gather all that its report and summary are made from."""

from pathlib import Path

import pandas as pd

from flows.shared.records import DayRecords
from tasks.fill import fill
from tasks.modelling.fit import Fit
from tasks.verdict.results import Results, warnings_of
from tasks.verdict.verdict import Verdict


def results_of(
    records: DayRecords, fit: Fit, fitted: pd.DataFrame | None, verdict: Verdict, folder: Path
) -> Results:
    """Write the day's table into `folder`. `fitted` is the fit's table, if it is today's."""
    samples, sources, validator = records.samples, records.sources, records.validator
    filled, table = fill(
        records.config, samples, fit, fitted, validator, folder, is_suspect=bool(verdict.concerns)
    )
    warnings = warnings_of(sources, samples, len(records.quarantine), validator.checks)
    return Results(
        date=records.day,
        config=records.config,
        sources=sources,
        inputs=records.inputs,
        records=samples.fitted,
        wild=tuple(samples.wild_cells()),
        quarantine=records.quarantine,
        fit=fit,
        table=table,
        warnings=verdict.warnings + warnings,
        verdict=verdict,
        filled=filled,
        fit_hash=None if fitted is None else records.fit_hash,
    )
