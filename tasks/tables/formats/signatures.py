"""A file's format by its first bytes, and the name of each format that is not read."""

import re

from tasks.common.errors import DataError
from tasks.tables.formats.encoding import known_encoding

START_BYTES = 100_000  # An ARFF file may open with pages of comments.
_SIGNATURE_BYTES = 512

_READ = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1\x15",
    "xls": rb"\xd0\xcf\x11\xe0",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[h-s][\x01\x02]\x01",
    "sav": rb"\$FL[23]@",
    "por": rb".{200,}SPSSPORT",
}
_EXPORT = "Export the table as CSV"
_UNPACK = "Unpack it, or use gzip or zip"
_NOT_READ = {
    rb"SQLite format 3": "a SQLite database. Name it under 'database:', with a 'table:'",
    rb".{8}DUCK.\0": "a DuckDB database. Name it under 'database:', with a 'table:'",
    rb".{4}Standard (Jet|ACE) DB": f"an Access database. {_EXPORT}",
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard. {_UNPACK}",
    rb"\xfd7zXZ": f"packed with xz. {_UNPACK}",
    rb"BZh[1-9]1AY": f"packed with bzip2. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb".{257}ustar(\0|  \0)": f"a tar archive. {_UNPACK}",
    rb"ARROW1|FEA1\0": "an Arrow or Feather file. Save it as Parquet",
    rb"PARE.*[\0-\x08]": "an encrypted Parquet file. Save it without encryption",
    rb"ORC.{0,8}[\0-\x08]": "an ORC file. Save it as Parquet",
    rb"Obj\x01": "an Avro file. Save it as Parquet",
    rb"\x89HDF": "an HDF5 file. Save the table as Parquet",
    rb"\x80[\x02-\x05]": "a Python pickle. Save the table as Parquet",
    rb"\x93NUMPY": "a NumPy array. Save it as a table with names, in CSV or Parquet",
    rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]": "an R data file. Save the table with write.csv",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_EXPORT}",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. Save the table as sas7bdat or in XPORT format",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of labels. Name the sas7bdat file beside it",
    rb"\x1c\0{7}ENCRYPTED": "an SPSS file with a password. Save it without one",
    rb"%PDF-": f"a PDF document. {_EXPORT}",
    rb"(?i:<!doctype|<html)": "a web page, as a failed download leaves. Fetch it again",
    rb"<\?xml": f"an XML document. {_EXPORT}",
}
_ARFF = re.compile(rb"(\xef\xbb\xbf)?(%[^\r\n]*+|\s)*+@relation\s", re.IGNORECASE)
_NOT_READ_BY_SUFFIX = {
    ".dbf": f"a dBase file. {_EXPORT}",
    ".jmp": f"a JMP table. {_EXPORT}",
    ".xlsb": "a binary Excel workbook. Save it as xlsx",
    ".numbers": "a Numbers document. Export it as xlsx",
    ".docx": f"a Word document. {_EXPORT}",
    ".npz": "a set of NumPy arrays. Save a table with names, in CSV or Parquet",
}


def format_of(start: bytes, suffix: str, name: str) -> str:
    """The name of a readable format, or "text". Any other known format raises an error."""
    if _ARFF.match(start):
        raise DataError.of_file(name, f"is an ARFF file. {_EXPORT}.")
    start = start[:_SIGNATURE_BYTES]
    for kind, signature in _READ.items():
        if re.match(signature, start, re.DOTALL) and suffix not in _NOT_READ_BY_SUFFIX:
            return kind
    named = (what for form, what in _NOT_READ.items() if re.match(form, start, re.DOTALL))
    if what := next(named, _NOT_READ_BY_SUFFIX.get(suffix)):
        raise DataError.of_file(name, f"is {what}.")
    return "parquet" if suffix == ".parquet" else "text"


def is_binary(start: bytes) -> bool:
    """Whether a file starts with control characters. Text may be padded with zero bytes."""
    start = start[:_SIGNATURE_BYTES]
    text = start.decode(known_encoding(start) or "ascii", "replace")
    controls = re.findall(r"[\0-\x08\x0e-\x19]", text)
    return len(set(controls)) > 1 and len(controls) > 2 + len(text) / 50
