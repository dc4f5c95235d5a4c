"""What an operator does in the two UIs, in Chromium."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.programs import chromium

from .running import PATIENCE


@contextmanager
def browser_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-gpu"])
        # West of UTC, where a form that mishandled dates would send the day before.
        page = browser.new_page(timezone_id="America/Los_Angeles")
        page.set_default_timeout(PATIENCE * 1000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        yield page


def submit_backfill(page, address, start, end):
    """Fill in the form, and return the address of the new run's page."""
    page.goto(address)
    page.get_by_role("link", name="Deployments", exact=True).first.click()
    row = page.get_by_role("row").filter(has_text="ssi-backfill")
    row.get_by_role("link", name="credit", exact=True).click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("menuitem", name="Custom run").click()
    for field, day in (("start", start), ("end", end)):
        page.get_by_role("button", name=field, exact=True).click()
        page.get_by_placeholder("yyyy-MM-dd").fill(str(day))
        page.keyboard.press("Enter")
        page.keyboard.press("Escape")
        expect(page.get_by_role("dialog")).to_have_count(0, timeout=PATIENCE * 1000)
    page.get_by_role("button", name="Submit").click()
    page.get_by_role("button", name="View run").click()
    page.wait_for_url("**/runs/flow-run/**")
    run_page = page.url.partition("?")[0]
    # With no graphics card, that page's live graph would take the cores from the run.
    page.goto("about:blank")
    return run_page


def outcome_shown(page, run_page):
    page.goto(run_page)
    return page.get_by_text(re.compile("^(Completed|Failed|Crashed)$")).first.inner_text()


def compare_in_mlflow(page, address, run_names):
    """Tick the runs, press Compare, and return the text of that view."""
    page.goto(f"{address}/runs")
    for name in run_names:
        page.get_by_role("row").filter(has_text=name).get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Compare").click()
    page.get_by_text("Run Name:").wait_for()
    page.get_by_text("imputation_error", exact=True).first.wait_for()
    return page.locator("body").inner_text()
