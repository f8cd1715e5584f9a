"""What users see: tables as text, HTML, LaTeX and CSV, and reports of progress."""

import csv
import html
import io
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    "†": r"$^\dagger$",
}
_IN_LATEX = str.maketrans(_LATEX)
LISTENER = ContextVar[Callable[[str, float, float | None], None] | None]("progress", default=None)


def printable(text: object, newlines: bool = False) -> str:
    """Returns `text` with escapes for the characters that could steer a terminal, or that a workbook or an SVG
    forbids."""
    return "".join(
        char if _is_harmless(char) or (newlines and char == "\n") else repr(char)[1:-1] for char in str(text)
    )


def _is_harmless(char: str) -> bool:
    return unicodedata.category(char) not in ("Cc", "Cf", "Cs") and char not in "\ufffe\uffff"


class PrintedTable:
    """A table whose first `labels` columns hold names, and whose other columns hold figures. No cell is ever cut off.

    `bold` has the row and the column of each cell of the body that stands out in a report and in LaTeX.
    """

    def __init__(
        self,
        header: Sequence[str],
        body: Iterable[Sequence[object]],
        labels: int = 1,
        bold: Iterable[tuple[int, int]] = (),
    ) -> None:
        self.header, *self.body = ([printable(cell) for cell in row] for row in (header, *body))
        self.labels = labels
        self.bold = set(bold)

    def __str__(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, title in enumerate(self.header):
            grid.add_column(text.Text(title), justify="left" if index < self.labels else "right")
        for row in self.body:
            grid.add_row(*map(text.Text, row))
        output = io.StringIO()
        console.Console(file=output, width=10_000, color_system=None, force_jupyter=False).print(grid)
        return "\n".join(line.rstrip() for line in output.getvalue().replace("─", "-").splitlines())

    def html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        return f"<table>{line('th', self.header)}{''.join(line('td', row) for row in self.body)}</table>"

    def latex(self) -> str:
        def cell(text: str, row: int, column: int) -> str:
            text = text.translate(_IN_LATEX)
            return rf"\textbf{{{text}}}" if (row, column) in self.bold else text

        header, *body = (
            " & ".join(cell(text, row, column) for column, text in enumerate(cells)) + r" \\"
            for row, cells in enumerate((self.header, *self.body), -1)
        )
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        return "\n".join(
            [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )


class Printed:
    """A result that shows as sentences and tables, in a terminal and in a notebook."""

    def _parts(self) -> Sequence[str | PrintedTable]:
        return []

    def __repr__(self) -> str:
        return "\n".join(str(part) if isinstance(part, PrintedTable) else printable(part) for part in self._parts())

    def _repr_html_(self) -> str:
        return "".join(
            p.html() if isinstance(p, PrintedTable) else f"<p>{html.escape(printable(p))}</p>" for p in self._parts()
        )


def amount(value: float) -> str:
    """Formats a number with four significant digits or more, and with no exponent at everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z.4g}"


def brief(value: float | Iterable[float]) -> str:
    """Formats a number, or the range of several."""
    return f"{value:g}" if isinstance(value, float | int) else f"{min(value):.4g}-{max(value):.4g}"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Returns CSV that a spreadsheet opens safely."""
    output = io.StringIO()
    csv.writer(output).writerows([*map(_inert, row)] for row in (header, *rows))
    text = output.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def _inert(value: Any) -> Any:
    """Returns the value as a cell. A spreadsheet runs text that starts like a formula, unless an apostrophe comes
    first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def report(label: str, done: float = 0, total: float | None = None) -> None:
    if listener := LISTENER.get():
        listener(label, done, total)
