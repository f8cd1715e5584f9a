"""CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from corrlot_env.printing import printable


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows([*map(_inert, row)] for row in (header, *rows))
    text = output.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
