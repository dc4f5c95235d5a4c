import pytest

from tasks.common.errors import UsageError
from tasks.config import load_config

TEXT = """\
name: credit
key: id
response: {path: y.csv, column: y}
sources:
  card:
    path: card.csv
    delimiter: tab
    columns: {x: {type: number, missing: -999}}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "ssi.yaml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "ssi.yaml")

    return load


def test_no_break_spaces_from_a_web_page_are_spaces(load):
    card = load(TEXT.replace(" ", "\xa0")).sources["card"]
    assert (card.delimiter, card.columns["x"].missing) == ("\t", ("-999",))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("  card:", "\tcard:", "line 5.*Indent with spaces"),
        ("delimiter: tab", "delimiter: semicolon", "line 7.*one sign"),
        ("delimiter: tab", "encoding: ansi-9", "line 7.*not an encoding"),
    ],
)
def test_mistake_is_named_with_its_line(load, old, new, said):
    with pytest.raises(UsageError, match=said):
        load(TEXT.replace(old, new))
