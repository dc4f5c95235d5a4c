"""A draft: a day's fit and report, with no service and no trace outside `output/draft/`."""

import shutil
from datetime import date
from pathlib import Path

from expectations.validator import Validator
from flows.shared.fitting import fit_models
from flows.shared.records import deliveries_as_of, records_from
from tasks.commands.preview import in_scratch
from tasks.common import folders
from tasks.common.errors import UsageError, as_pipeline_error
from tasks.common.step import without_prefect
from tasks.config.project import ProjectFolder
from tasks.draw import draw
from tasks.fill import fill
from tasks.history.inputs import Inputs
from tasks.history.ledger import Summary
from tasks.verdict.results import Results, warnings_of
from tasks.verdict.review import review_day
from tasks.verdict.summary import summary_of
from tasks.verdict.verdict import Verdict
from tasks.warehouse import deliveries_of
from tasks.write_report import write_report


def draft(project: ProjectFolder, day: date) -> Summary:
    """Fit the day on a temporary copy of the warehouse. It is checked as a first day is."""
    try:
        with without_prefect(), in_scratch(project.as_of(day)) as copy:
            (files := copy.state / "draft").mkdir()
            results = _write(copy, day, files)
            # A run in the meantime would take a staged folder for a leftover, so it is brief.
            with folders.staging(project.draft_folder) as staged:
                shutil.copytree(files, staged, dirs_exist_ok=True)
                with folders.swapped_in(staged, project.draft_folder):
                    return summary_of(results, project.draft_folder, None)
    except UsageError:
        raise
    except Exception as raised:
        return Summary(day, "failed", error=str(as_pipeline_error(raised)), refitted=None)


def _write(project: ProjectFolder, day: date, folder: Path) -> Results:
    config, validator, sources = project.config, Validator(), deliveries_as_of(project, day)
    inputs = Inputs.of(config, day, deliveries_of(sources))
    with records_from(project, sources, validator) as (samples, quarantine):
        fit, fitted = fit_models(config, samples)
        concerns, warnings = review_day(
            project, day, sources, samples.extract(samples.share()), None, fit
        )
        filled, table = fill(config, samples, fit, fitted, validator, folder)
        results = Results(
            date=day,
            config=config,
            sources=sources,
            inputs=inputs,
            records=samples.fitted,
            wild=tuple(samples.wild_cells()),
            quarantine=quarantine,
            fit=fit,
            table=table,
            warnings=warnings + warnings_of(sources, samples, len(quarantine), validator.checks),
            verdict=Verdict(
                concerns, warnings, (True,) * len(quarantine), "A draft registers no model."
            ),
            filled=filled,
            fit_hash=inputs.fit_hash(samples.table.census.digest),
        )
    if config.imputation.draws:
        draw(results, folder)
    write_report(results, validator, None, folder)
    return results
