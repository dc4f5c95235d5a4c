"""Run suites in Great Expectations, and build their Data Docs."""

import json
import shutil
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
from expectations.suites import Rule, Suite


class Validator:
    """Keeps the results of one run's suites."""

    def __init__(self) -> None:
        self.checks: list[Check] = []
        self._suites: list[gx.ExpectationSuite] = []
        self._results: dict[str, ExpectationSuiteValidationResult] = {}

    def validate(self, suite: Suite) -> list[Check]:
        # Results come back in another order, so each expectation carries its place.
        expectations = [
            rule.expectation.copy(update={"meta": {"rule": place}})
            for place, rule in enumerate(suite.rules)
        ]
        name = f"{len(self._results) + 1}-{_plain(suite.name)}"
        asset = _context().data_sources.add_pandas("ssi").add_dataframe_asset(name)
        batch = asset.add_batch_definition_whole_dataframe(name).get_batch(
            {"dataframe": suite.table}
        )
        self._suites.append(gx.ExpectationSuite(name, expectations=expectations))
        # Counts only: the values that failed would be row values in Data Docs and in MLflow.
        result = batch.validate(
            self._suites[-1],
            result_format={"result_format": "BASIC", "partial_unexpected_count": 0},
        )
        self._results[suite.name] = result
        by_place = {it.expectation_config.meta["rule"]: it for it in result.results}  # type: ignore[union-attr]
        checks = [_check(suite, rule, by_place[place]) for place, rule in enumerate(suite.rules)]
        self.checks += checks
        return checks

    def write(self, folder: Path, title: str) -> None:
        """Write `validation.json` and `data_docs/` into `folder`."""
        results = {name: result.to_json_dict() for name, result in self._results.items()}
        (folder / "validation.json").write_text(json.dumps(results), "utf-8")
        with TemporaryDirectory() as site:
            context, run = _context(site), RunIdentifier(_plain(title))
            for suite, result in zip(self._suites, self._results.values(), strict=True):
                name = ExpectationSuiteIdentifier(suite.name)
                context.expectations_store.set(name, suite)
                result.meta["run_id"] = run
                context.validation_results_store.set(
                    ValidationResultIdentifier(name, run, "batch"), result
                )
            context.build_data_docs()
            # Nine tenths of the site's bytes are fonts, and animations that no page here shows.
            unused = shutil.ignore_patterns("*.gif", "fonts")
            shutil.copytree(site, folder / "data_docs", ignore=unused)
        self._write_index(folder / "data_docs", f"Data Docs: {escape(title)}")

    def _write_index(self, site: Path, title: str) -> None:
        """Offline, the built index is empty and no page shows a status."""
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
                f"✓ {escape(it.claim)}<br>" if it.passed else f"<b>✗ {escape(it.complaint)}</b><br>"
                for it in self.checks
                if it.suite == name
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


def _check(suite: Suite, rule: Rule, outcome: ExpectationValidationResult) -> Check:
    found = "" if outcome.success else _found(rule, outcome)
    return Check(suite.name, rule.claim, bool(outcome.success), rule.fatal, found)


def _found(rule: Rule, outcome: ExpectationValidationResult) -> str:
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
    """Suite names become folder names."""
    return "".join(it if it.isascii() and it.isalnum() else "-" for it in name)[:60]
