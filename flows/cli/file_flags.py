"""The flags of the commands that read a user's files."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tasks.tables.choices import Choices

OUTPUT_HELP = "its suffix sets the format: csv, tsv, parquet, xlsx or jsonl"


def add_choices(parser: ArgumentParser, scope: str = "") -> None:
    parser.add_argument("--decimal", metavar="MARK", help=f"the decimal mark, '.' or ','{scope}")
    parser.add_argument("--encoding", metavar="NAME", help=f"such as cp1251{scope}")
    parser.add_argument("--sheet", metavar="NAME", help=f"the sheet of a workbook{scope}")
    parser.add_argument(
        "--header", metavar="ROW", help=f"the number of the header's row, or none{scope}"
    )


def add_keep(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--keep",
        action="append",
        metavar="SIGN",
        help="is a category and not a gap, as ? or grade=NA; may be repeated",
    )
    parser.add_argument(
        "--flag",
        dest="flags",
        action="append",
        metavar="MARK",
        help="may follow a number, as the e of '4302 e', and is dropped; may be repeated",
    )


def add_declarations(parser: ArgumentParser) -> None:
    """Add the flags that say what one table's cells mean."""
    parser.add_argument(
        "--missing",
        action="append",
        metavar="CODE",
        help="means a gap, as -999 or weight=999; may be repeated",
    )
    for flag, meaning in {
        "--fill": "its blanks are unknown values, whatever their pattern",
        "--leave": "its blanks do not apply, and stay empty",
        "--category": "its values are labels or codes, and not amounts",
    }.items():
        parser.add_argument(
            flag, action="append", metavar="COL", help=f"{meaning}; may be repeated"
        )
    add_keep(parser)


def choices_of(arguments: Namespace) -> "Choices":
    from tasks.tables.choices import Choices, from_flags

    flags = {name: getattr(arguments, name, None) for name in Choices.model_fields}
    return from_flags(Choices, **flags)
