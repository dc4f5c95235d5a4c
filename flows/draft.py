"""A draft: a day's fit and report, with no service and no trace outside `output/draft/`."""

import shutil
from datetime import date
from pathlib import Path

from expectations.validator import Validator
from flows.shared.fitting import fit_models
from flows.shared.records import deliveries_as_of, records_from
from flows.shared.results import results_of
from tasks.commands.preview import in_scratch
from tasks.common import folders
from tasks.common.errors import UsageError, as_pipeline_error
from tasks.common.step import without_prefect
from tasks.config.project import ProjectFolder
from tasks.draw import draw
from tasks.history.ledger import Summary
from tasks.verdict.results import Results
from tasks.verdict.review import review_day
from tasks.verdict.summary import summary_of
from tasks.verdict.verdict import Verdict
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
    with records_from(project, day, sources, validator) as records:
        fit, fitted = fit_models(config, samples := records.samples)
        found = review_day(project, day, sources, samples.extract(samples.share()), None, fit)
        verdict = Verdict(*found, (True,) * len(records.quarantine), "A draft registers no model.")
        results = results_of(records, fit, fitted, verdict, folder)
    if config.imputation.draws:
        draw(results, folder)
    write_report(results, validator, None, folder)
    return results
