"""Run suites in Great Expectations, and build their Data Docs."""

import json
import shutil
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory

import great_expectations as gx
from great_expectations.core import (
    ExpectationSuiteValidationResult,
    ExpectationValidationResult,
    RunIdentifier,
)
from great_expectations.data_context import AbstractDataContext
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.data_context.types.resource_identifiers import (
    ExpectationSuiteIdentifier,
    ValidationResultIdentifier,
)

from expectations.check import Check
from expectations.suites import NamedExpectation, Suite

# Great Expectations keeps its current context in a global.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class SuiteOutcome:
    """The result of a suite on one block of rows. It holds counts, and no row's values."""

    suite: str
    rules: tuple[NamedExpectation, ...]
    result: ExpectationSuiteValidationResult  # in the order of the rules


def run_suite(suite: Suite) -> SuiteOutcome:
    # Results come back in another order, so each expectation carries its place.
    expectations = [
        rule.expectation.copy(update={"meta": {"rule": place}})
        for place, rule in enumerate(suite.rules)
    ]
    name = _plain(suite.name)
    with _ONE_AT_A_TIME:
        asset = _context().data_sources.add_pandas("ssi").add_dataframe_asset(name)
        whole = asset.add_batch_definition_whole_dataframe(name)
        # The values that failed would be row values in Data Docs and in MLflow.
        result = whole.get_batch({"dataframe": suite.table}).validate(
            gx.ExpectationSuite(name, expectations=expectations),
            result_format={"result_format": "BASIC", "partial_unexpected_count": 0},
        )
    result.results.sort(key=lambda one: one.expectation_config.meta["rule"])  # type: ignore[union-attr]
    return SuiteOutcome(suite.name, suite.rules, result)


class Validator:
    """Keeps the results of one run's suites."""

    def __init__(self) -> None:
        self.checks: list[Check] = []
        self._results: dict[str, ExpectationSuiteValidationResult] = {}

    def record(self, outcomes: Iterable[SuiteOutcome]) -> list[Check]:
        """Merge one suite's results on several blocks, keep them, and return their checks."""
        merged: dict[str, tuple[NamedExpectation, ExpectationValidationResult]] = {}
        for outcome in outcomes:
            for rule, result in zip(outcome.rules, outcome.result.results, strict=True):
                if (earlier := merged.setdefault(rule.claim, (rule, result))[1]) is not result:
                    _add(earlier, result)
        whole, checks = outcome.result, [_check(outcome.suite, *pair) for pair in merged.values()]
        whole.suite_name = f"{len(self._results) + 1}-{_plain(outcome.suite)}"
        whole.results = [result for _, result in merged.values()]
        passed = sum(check.passed for check in checks)
        whole.success = passed == len(checks)
        whole.statistics = {
            "evaluated_expectations": len(checks),
            "successful_expectations": passed,
            "unsuccessful_expectations": len(checks) - passed,
            "success_percent": 100 * passed / len(checks),
        }
        self._results[outcome.suite] = whole
        self.checks += checks
        return checks

    def write(self, file: Path, data_docs: Path, title: str) -> None:
        """Write the results to `file` as JSON, and their pages into the folder `data_docs`."""
        results = {name: result.to_json_dict() for name, result in self._results.items()}
        file.write_text(json.dumps(results), "utf-8")
        with TemporaryDirectory() as private:
            # Only its owner can read a temporary folder, and `copytree` would keep that mode.
            site = f"{private}/site"
            context, run = _context(site), RunIdentifier(_plain(title))
            for result in self._results.values():
                settings = [outcome.expectation_config for outcome in result.results]
                suite = gx.ExpectationSuite(result.suite_name, expectations=settings)  # type: ignore[arg-type]
                name = ExpectationSuiteIdentifier(suite.name)
                context.expectations_store.set(name, suite)
                result.meta["run_id"] = run
                context.validation_results_store.set(
                    ValidationResultIdentifier(name, run, "batch"), result
                )
            context.build_data_docs(build_index=False)
            # Nine tenths of the site's bytes are fonts, and animations that no page here shows.
            unused = shutil.ignore_patterns("*.gif", "fonts")
            shutil.copytree(site, data_docs, ignore=unused)
        self._write_index(data_docs, f"Data Docs: {escape(title)}")

    def _write_index(self, site: Path, title: str) -> None:
        """Write an index that shows each check. Great Expectations' own is empty offline."""
        lines = [
            f'<!doctype html><meta charset="utf-8"><title>{title}</title>',
            f'<body style="font: 16px/1.6 system-ui, sans-serif; margin: 3em"><h1>{title}</h1>',
        ]
        for name, result in self._results.items():
            [page] = (site / "validations" / result.suite_name).rglob("*.html")
            lines.append(
                f'<h2><a href="{page.relative_to(site).as_posix()}">{escape(name)}</a></h2>'
            )
            lines += [
                f"✓ {escape(check.claim)}<br>"
                if check.passed
                else f"<b>✗ {escape(check.complaint)}</b><br>"
                for check in self.checks
                if check.suite == name
            ]
        (site / "index.html").write_text("\n".join(lines), "utf-8")


def _context(site: str | None = None) -> AbstractDataContext:
    builder = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "store_backend": {"class_name": "TupleFilesystemStoreBackend", "base_directory": site},
        "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
    }
    settings = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
        data_docs_sites={"ssi": builder} if site else {},
    )
    return gx.get_context(project_config=settings, mode="ephemeral")


def _add(total: ExpectationValidationResult, block: ExpectationValidationResult) -> None:
    """Add a block's result to the `total`. Every result is a count: of rows, flags or failures."""
    total.success = bool(total.success and block.success)
    figures, settings = total.result, (total.expectation_config, block.expectation_config)
    for name in ("element_count", "unexpected_count", "missing_count", "observed_value"):
        if name in figures and name in block.result:
            figures[name] += block.result[name]
    if settings[0] and settings[1] and "value" in settings[0].kwargs:
        settings[0].kwargs["value"] += settings[1].kwargs["value"]
    rows, gaps = figures.get("element_count", 0), figures.get("missing_count", 0)
    failed = figures.get("unexpected_count", 0)
    for name, part, whole in (
        ("missing_percent", gaps, rows),
        ("unexpected_percent_total", failed, rows),
        ("unexpected_percent", failed, rows - gaps),
        ("unexpected_percent_nonmissing", failed, rows - gaps),
    ):
        if name in figures and whole:
            figures[name] = 100 * part / whole


def _check(suite: str, rule: NamedExpectation, outcome: ExpectationValidationResult) -> Check:
    found = "" if outcome.success else _describe_failure(rule, outcome)
    return Check(suite, rule.claim, bool(outcome.success), rule.fatal, found)


def _describe_failure(rule: NamedExpectation, outcome: ExpectationValidationResult) -> str:
    result, kind = outcome.result, rule.expectation.expectation_type
    if "unexpected_count" in result:
        return f"{result['unexpected_count']:,} of {result['element_count']:,} values fail"
    if "observed_value" not in result:
        return "the check could not be made"
    value = result["observed_value"] or 0
    if "mean" in kind:
        return f"found {value:.1%}"
    return f"found {value:,.0f}"


def _plain(name: str) -> str:
    """A suite's name in characters that are safe in a folder's name."""
    return "".join(char if char.isascii() and char.isalnum() else "-" for char in name)[:60]
