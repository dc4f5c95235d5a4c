"""Keep the columns of a CSV request in place in MLflow's model server.

The server calls a bare `read_csv`. If a row has more fields than the header, as when it ends in a
comma, pandas takes the first field for the index and shifts every column. The model cannot tell
afterwards, since ids from 0 up look like the default index. So the text is checked before that.
"""

import csv
import inspect
import io
import sys
from functools import wraps
from pathlib import Path
from typing import Any, TextIO


def guard_csv_parser() -> None:
    """Put `fitted_to_header` before the server's parser, if this process has loaded the server.

    MLflow has no setting or hook for this.
    """
    server: Any = sys.modules.get("mlflow.pyfunc.scoring_server")
    if server is None:
        return
    parse = inspect.unwrap(server.parse_csv_input)

    @wraps(parse)
    def parse_csv_input(csv_input: TextIO | str, schema: Any = None) -> Any:
        # `mlflow models predict` passes a path.
        text = (
            Path(csv_input).read_text("utf-8") if isinstance(csv_input, str) else csv_input.read()
        )
        try:
            text = fitted_to_header(text)
        except (ValueError, csv.Error) as error:
            raise server.MlflowException.invalid_parameter_value(str(error)) from None
        return parse(io.StringIO(text), schema)

    server.parse_csv_input = parse_csv_input


def fitted_to_header(text: str) -> str:
    """Return CSV `text` without the empty fields past the header's last. Refuse any other there."""
    reader, output = csv.reader(io.StringIO(text.removeprefix("\ufeff"), newline="")), io.StringIO()
    writer, width, has_extra_fields = csv.writer(output), 0, False
    for fields in reader:
        if not width and "".join(fields).strip():
            width = len(fields)
        if any(field.strip() for field in fields[width:]):
            raise ValueError(
                f"Line {reader.line_num} of the CSV has {len(fields)} fields, but its header has "
                f"{width}. Name every column, and quote each value that holds a comma."
            )
        has_extra_fields |= len(fields) > width
        writer.writerow(fields[:width])
    return output.getvalue() if has_extra_fields else text
