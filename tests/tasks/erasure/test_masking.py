import pandas as pd
import pytest

from ssi import wild_cells
from tasks.erasure.masking import masked
from tasks.verdict.results import note_without_values


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        (
            "lab/2026-03-02.csv, line 2, column x1: 'O'Neil' is not a number.\n37 of 2,100 are.",
            "lab/2026-03-02.csv, line 2, column x1: '…' is not a number.\n… of … are.",
        ),
        ("It is -1.5e+07 for the id 'A 7', against 3.", "It is … for the id '…', against …."),
        ("The day's file has 'a', 'b' and 'a cut na", "The day's file has '…', '…' and '…'"),
        ("Run 'ssi pin --release' on 2026-03-02.", "Run 'ssi pin --release' on 2026-03-02."),
        ("Born '1980-01-02', he is.", "Born '…', he is."),
    ],
)
def test_values_go_and_places_stay(sentence, expected):
    assert masked(sentence) == masked(expected) == expected


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ("a.csv, line 9: skipped a total, 'Ann O' Neil'.", "a.csv, line 9: skipped a total, '…'."),
        ("a.csv: read '1,234' as 1.234, with a comma.", "a.csv: read '…' as …, with a comma."),
        ("a.csv: skipped 3 lines of the file's title.", None),
        ("a.csv: 2 rows are kept out. Run 'ssi erase --readmit'.", None),
    ],
)
def test_note_on_a_file_loses_the_cells_that_it_quotes(note, expected):
    assert note_without_values(note) == (expected or note)


def test_wild_cell_loses_its_key_which_is_not_quoted():
    values = pd.DataFrame({"sugar": [98765.4, *range(99)]}, ["Ann Lee", *map(str, range(99))])
    [cells] = wild_cells(values)
    assert masked(str(cells)).startswith("Column 'sugar', row …: … is far outside")
