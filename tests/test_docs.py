"""The tutorial runs as it is written, and the pages' links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


def follow(page, folder, variables):
    """Run the page's code, and return what the last block printed."""
    programs = {"python": [sys.executable, "-c"], "sh": ["sh", "-ec"]}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | variables | {"PATH": path}
    for language, code in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if language in programs:
            command = [*programs[language], code]
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
            assert "Warning" not in done.stderr
    return done.stdout


def test_worked_estimates_run_without_a_warning(tmp_path):
    assert "np.log(creatinine)" in follow("docs/estimates.md", tmp_path, {})
    assert "Bartlett" in (tmp_path / "report.html").read_text("utf-8")


def test_tutorial_goes_from_files_to_scores_without_a_warning(tmp_path, prefect_server):
    printed = follow("docs/tutorial.md", tmp_path, prefect_server)
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert list(scores["customer"]) == [f"C{number}" for number in range(395, 400)]
    assert scores["prediction"].between(scores["low"], scores["high"]).all()
    assert "C399" in printed
