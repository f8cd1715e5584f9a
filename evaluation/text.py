"""Tables for the terminal. Whatever a user named something, it stays plain text."""

import io
import unicodedata
from collections.abc import Iterable, Sequence


def printable(text: object, newlines: bool = False) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        repr(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cf", "Cs") and not (newlines and char == "\n")
        else char
        for char in str(text)
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """Aligned columns: the first `labels` to the left and the rest to the right. Nothing is cut off."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        grid.add_column(Text(printable(title)), justify="left" if index < labels else "right")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    output = io.StringIO()
    Console(file=output, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in output.getvalue().replace("─", "-").splitlines())


def amount(value: float) -> str:
    """Four significant digits or more, and no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z.4g}"
