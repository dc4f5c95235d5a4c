import re
import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from expectations.check import Check
from tasks.config.sources import Source
from tasks.live.stability import Shift, Stability
from tasks.modelling.assessment import figures as found
from tasks.modelling.links import Link
from tasks.report import render_report
from tasks.report.calibration import calibration_chart
from tasks.report.distributions import distributions
from tests.tasks.report.pages import earlier, faults, with_assessment, words

HOSTILE = '"><img src=x.png>{{7*7}}</style><script>x=1</script>'
CHINESE = "信用卡额度"
# How MLflow shows an HTML artifact.
VIEWER = """page => {
  const frame = Object.assign(document.createElement('iframe'), {width: 1000, height: 600});
  frame.sandbox = 'allow-scripts';
  frame.src = URL.createObjectURL(new Blob([page], {type: 'text/html'}));
  document.body.append(frame);
}"""


def in_full(contents, name="card"):
    """With every section, and `name` wherever a user's name can stand."""
    quality, rate = contents.findings.assessment.quality, found.Estimate(0.1, 0.01, 0.08, 0.12)
    term = found.ShiftedTerm(name, (3.0, 2.0, 0.5), 0.65)
    contents = with_assessment(
        contents,
        out_of_time=found.OutOfTime(date(2025, 9, 1), date(2025, 12, 31), 320, quality),
        monitors=(found.Monitor(name, {name: quality}, small_levels=2),),
        worth=(
            found.Worth("few", 3),
            found.Worth("weak", 50, 0.1, 0.102, found.Estimate(0.02, 0.03, -0.04, 0.08)),
            found.Worth(name, 70, 0.09, 0.1, rate),
        ),
        drivers=(found.Driver(name, 0.25, -1),),
        shifts=(-1, 0, 1),
        sensitivity=(found.Sensitivity(name, 160, rate, None, (0.12, 0.15, 0.19), (term,)),),
    )
    shifts = Shift(4000, 0.01, 0.001, (0.48, 0.52)), Shift(200, 0.4, 0.006, (0.2, 0.8))
    contents = replace(
        contents,
        champion_version=7,
        champion_day=date(2026, 1, 30),
        earlier=(earlier(method="adaptive"),),
        stability=Stability((0.2,), (0.5, 0.5), *shifts),
    )
    links = (
        Link(name, "account_id", "shop", 400, 240, 51, 1200, "deliveries", 90),
        Link("shop", "id", None, 400, 400, 0, 0, "unchecked"),
    )
    sources = contents.config.sources | {
        "shop": Source(path="x.csv", columns={"applied_on": "date"})
    }
    config = contents.config.model_copy(update={"decided": "applied_on", "sources": sources})
    return replace(contents, config=config, links=links, rules=(f"{name} ≤ limit",), immature=40)


@pytest.mark.parametrize(
    ("name", "label"),
    [("born", "days since born"), ("latest", "days since latest"), ("visits", "visits")],
)
def test_a_date_is_named_as_the_days_since_it(make_contents, name, label):
    contents = in_full(make_contents({"card": {name: "integer"}}), name)
    source = {"path": "x.csv", "columns": {"born": "date"}}
    if name != "born":
        source["summaries"] = {name: {"max" if name == "latest" else "count": "born"}}
    sources = contents.config.sources | {"card": Source(**source)}
    config = contents.config.model_copy(update={"sources": sources})
    page = render_report(replace(contents, config=config))
    assert f"Mean effect {label} lower it" in words(page, "drivers")
    assert f" {label} 2.00 1.00 to 3.00" in words(page, "coefficients")
    assert f"0.190 {label} at +0.65 sd" in words(page, "sensitivity")


def test_a_separating_term_is_left_out_with_the_reason(contents):
    terms = (found.ShiftedTerm("grade=b", (), None),)
    sensitivity = (found.Sensitivity("card", 160, None, None, (), terms),)
    text = words(render_report(with_assessment(contents, sensitivity=sensitivity)), "sensitivity")
    assert "Left out: grade=b. A term that separates the classes has no finite" in text


def test_a_categorys_headline_gain_is_on_the_scale_of_its_auc(page):
    assert "0.750 AUC" in words(page)
    assert "50% fewer pairs in the wrong order than by chance" in words(page)


def test_findings_without_a_gain_in_the_miss_get_no_figure_of_another_scale(contents):
    quality = contents.findings.assessment.quality
    older = {name: figure for name, figure in quality.figures.items() if name != "mae_gain"}
    page = render_report(with_assessment(contents, quality=replace(quality, figures=older)))
    assert "Prediction Better than always predicting the average" in words(page)


@pytest.fixture(scope="module")
def page(make_contents):
    return render_report(in_full(make_contents(response={"type": "category"})))


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as browser,
    ):
        yield browser


@pytest.mark.parametrize(
    ("section", "text"),
    [
        ("quality", "0.750 0.675 to 0.825 Gini"),
        ("quality", "10.0% to 60.0% 60 25.0% 26.0% 23.4% to 28.6%"),
        ("time", "fitted on 320 earlier records"),
        (
            "stability",
            "0.010 , which is stable. For 200 records added since, it is 0.400 , a large",
        ),
        ("monitors", "card Records 120 Base rate 15.0% 13.5% to 16.5%"),
        ("monitors", "Not named, for privacy: 2 levels with fewer than 10 held-out records."),
        ("worth", "card 70 0.0900 0.100 10.0% 8.0% to 12.0% weak no clear gain 50"),
        ("worth", "few too few records 3 – – –"),
        ("drivers", "card lower it 0.250"),
        ("coefficients", "The change in the log odds of “yes”"),
        ("sensitivity", "card 10.0% 8.0% to 12.0% – 12.0% and 19.0% card at +0.65 sd"),
        ("method", "card ≤ limit"),
        ("links", "card account_id from shop 60.0% 240 of 400 51 1,200"),
        ("links", "card cannot be checked for hindsight in 90 records"),
        ("links", "Cannot be checked for hindsight: shop."),
        ("links", "Dated deliveries do not help shop"),
    ],
)
def test_each_figure_stands_beside_its_name(page, section, text):
    assert text in words(page, section)


def test_the_tables_predictions_are_called_in_sample(page):
    assert "its log loss is 0.0600 there, and 0.100 from a model that has not" in words(page)


def test_sentences_do_not_run_together(page):
    assert not re.findall(r"[a-z][.:][A-Z]\w+", words(page))


def test_sections_that_do_not_apply_are_left_out(contents):
    assert not re.search('id="(time|monitors|links)"', render_report(contents))


def test_a_calibrated_band_is_drawn_on_the_diagonal(contents):
    marks = calibration_chart(contents.findings.assessment.quality).marks
    assert [mark.across + mark.down for mark in marks] == pytest.approx([100, 100])
    assert marks[0].across < marks[1].across


def test_a_cell_that_does_not_apply_is_neither_observed_nor_imputed(contents):
    cells, flags = [np.nan] * 386 + [1.0, 2.0, 3.0] * 4 + [9.0, 9.0], [False] * 398 + [True] * 2
    table = contents.table.assign(limit_max=cells, limit_max_imputed=flags)
    contents = replace(contents, table=table, not_applicable={"limit_max": 386})
    drawn = distributions(contents).columns.shown[0]
    assert (drawn.histogram.observed_median, drawn.not_applicable) == (2, 386)
    only_imputed = table.assign(limit_max=table["limit_max"].where(flags))
    assert "limit_max" not in words(
        render_report(replace(contents, table=only_imputed)), "distributions"
    )


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_chromium_shows_hostile_names_as_text_and_asks_for_nothing(
    browser, make_contents, tmp_path, width
):
    sources = {HOSTILE: {HOSTILE: "number", CHINESE: "category"}, "w" * 300: {"v" * 300: "number"}}
    contents = replace(
        make_contents(sources, levels=[HOSTILE, CHINESE], name=CHINESE, description=HOSTILE),
        new_warnings=(HOSTILE,),
        checks=(Check(HOSTILE, HOSTILE, passed=False, fatal=False, found=HOSTILE),),
        quarantine=faults(1, file=HOSTILE, column=HOSTILE, value=HOSTILE, reason=HOSTILE),
    )
    contents = replace(in_full(contents, HOSTILE), attention=(HOSTILE * 2,), reason=HOSTILE)
    path = tmp_path / "report.html"
    path.write_text(render_report(contents), encoding="utf-8")
    requests, complaints = [], []
    tab = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    tab.goto(path.as_uri())
    assert tab.locator("script, img").count() == 0
    assert tab.inner_text("h1") == CHINESE
    assert tab.inner_text(".description") == HOSTILE
    assert HOSTILE in tab.inner_text("#coefficients")
    assert tab.locator("#method polyline").bounding_box()["width"] > 200
    assert tab.evaluate("document.documentElement.scrollWidth") == width
    assert (requests, complaints) == ([path.as_uri()], [])


@pytest.mark.slow
def test_every_link_reaches_its_section_inside_mlflows_sandbox(browser, page):
    tab = browser.new_page()
    tab.evaluate(VIEWER, page)
    frame = tab.frame_locator("iframe")
    frame.locator("footer").wait_for()
    links = frame.locator("a").all()
    assert len(links) > 15
    for link in links:
        link.click()
        section = frame.locator(link.get_attribute("href"))
        assert 0 <= section.evaluate("section => section.getBoundingClientRect().top") < 500
