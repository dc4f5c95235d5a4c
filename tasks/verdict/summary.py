"""A day's results as the summary that `--json` prints."""

from pathlib import Path

from ssi.cells.spelling import counted
from tasks.config.day_files import REPORT_FILE, TABLE
from tasks.history.ledger import Summary
from tasks.live.figures import headline_metrics
from tasks.modelling import metrics
from tasks.verdict.results import Results


def summary_of(results: Results, folder: Path, version: int | None) -> Summary:
    """`folder` has the day's files, and `version` scored its table. A draft has none."""
    findings, verdict, live = results.fit.findings, results.verdict, results.watched.live
    champion = verdict.champion.number if verdict.champion else None
    return Summary(
        date=results.date,
        status="published" if version else "draft",
        rows=findings.coverage.rows,
        missing_rate=findings.coverage.missing_rate,
        patterns=len(findings.coverage.patterns),
        method=findings.selection.method,
        tau=findings.selection.tau if findings.selection.method == "ssi" else None,
        quarantined=len(results.quarantine),
        warnings=tuple(results.all_warnings),
        metrics=metrics.of_day(findings) | headline_metrics(live),
        imputed=str(folder / TABLE),
        report=str(folder / REPORT_FILE),
        model_version=version,
        champion=verdict.reason,
        verdict=verdict.word,
        attention=verdict.attention(),
        promoted=verdict.promoted,
        version_in_use=version if verdict.promoted else champion,
        refitted=results.refitted,
        live_version=live.version if live else None,
        decay=results.decay(version),
        headline=_headline(results, version),
        warnings_without_values=tuple(results.all_warnings.values()),
        attention_without_values=verdict.attention(with_values=False),
    )


def _headline(results: Results, version: int | None) -> str:
    if concerns := results.verdict.attention(with_values=False):
        more = f" And {counted(len(concerns) - 1, 'more finding')}." if concerns[1:] else ""
        return f"Needs attention. {concerns[0]}{more}"
    if results.future_warning:
        return next(iter(results.future_warning))
    if decay := results.decay(version):
        return f"The data is good. {decay}"
    if results.got_no_file:
        return "No file came for this day, so it rests on earlier ones."
    if results.all_warnings:
        return f"Good, with {counted(len(results.all_warnings), 'warning')}."
    return "Good."
