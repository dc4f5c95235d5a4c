"""Write a day's findings, quarantine, Data Docs and report into a folder."""

import logging
from pathlib import Path

from expectations.validator import Validator
from tasks.common.step import step
from tasks.config.day_files import (
    DATA_DOCS,
    FINDINGS,
    HELD_OUT,
    LIVE_FILE,
    QUARANTINE_FILE,
    REPORT_CONTENTS,
    REPORT_FILE,
    SAMPLE,
    VALIDATION_FILE,
)
from tasks.modelling.scorecard import write_scorecard
from tasks.report import Contents, render_report
from tasks.tables.writing import write_table
from tasks.verdict.results import Results

logger = logging.getLogger("ssi.steps")


@step("report")
def write_report(
    results: Results, validator: Validator, model_version: int | None, folder: Path
) -> None:
    logger.info("Writing the report")
    findings = results.fit.findings
    tables = {
        SAMPLE: results.table if findings.coverage.fitted else None,
        HELD_OUT: results.fit.held_out,
        LIVE_FILE: results.watched.table,
    }
    for name, table in tables.items():
        if table is not None:
            # Through a file object, because Arrow would read some folder names as addresses.
            with (folder / name).open("wb") as file:
                table.to_parquet(file, index=False, compression="zstd")
    if results.fit.model.is_scorecard:
        write_scorecard(results.fit.model, folder)
    (folder / FINDINGS).write_bytes(findings.to_json())
    write_table(results.quarantine, folder / QUARANTINE_FILE)
    title = f"{results.config.name} {results.date}"
    validator.write(folder / VALIDATION_FILE, folder / DATA_DOCS, title)
    contents = Contents.of(results, validator.checks, model_version)
    (folder / REPORT_CONTENTS).write_bytes(contents.to_json())
    (folder / REPORT_FILE).write_bytes(render_report(contents).encode())
