"""A paper's main table: a row for each problem, and a column for each method."""

from collections.abc import Callable

from corrlot_env.printing import PrintedTable

from ..comparing.diagnostics import NOT_TRUSTED
from ..scoring.statistics import plus_minus
from .results import BEST, TIED, Row, by_policy


def costs(rows: list[Row]) -> PrintedTable:
    return _table(rows, "mean", lambda row: plus_minus(row["mean"], row["half_width"]), with_reference=True)


def gaps(rows: list[Row]) -> PrintedTable:
    """Returns each method's gap on each problem, in percent."""
    return _table(rows, "gap", lambda row: plus_minus(round(100 * row["gap"], 10), 100 * row["gap_half_width"]))


def differences(rows: list[Row], baseline: str) -> PrintedTable:
    """Returns each cost less that of the `baseline`."""

    def cell(row: Row) -> str:
        difference = plus_minus(row["difference"], row["difference_half_width"])
        return difference if row["paired"] else f"{difference} (not paired)"

    return _table([row for row in rows if row["policy"] != baseline], "difference", cell)


def _table(rows: list[Row], figure: str, cell: Callable[[Row], str], with_reference: bool = False) -> PrintedTable:
    """Returns the table of the problems on which some method has that `figure`."""
    shown = {row["instance"] for row in rows if row[figure] is not None or row["trusted"] is False}
    methods = list(by_policy([row for row in rows if row["instance"] in shown]))
    lines: dict[str, dict[str, Row]] = {}
    for row in (row for row in rows if row["instance"] in shown):
        lines.setdefault(row["instance"], {})[row["policy"]] = row
    header = ["problem", "reference", *methods] if with_reference else ["problem", *methods]
    body: list[list[str]] = []
    bold = []
    for name, line in lines.items():
        cells = [name, _reference(list(line.values()))] if with_reference else [name]
        for found in map(line.get, methods):
            if found and found["standing"] == BEST:
                bold.append((len(body), len(cells)))
            cells.append(_text(found, figure, cell) if found else "")
        body.append(cells)
    return PrintedTable(header, body, bold=bold)


def _text(row: Row, figure: str, cell: Callable[[Row], str]) -> str:
    remark = "misses" if row["meets_target"] is False else ""
    if row["trusted"] is False:
        remark = NOT_TRUSTED
    if row[figure] is None:
        return "failed" if row["error"] else remark
    text = cell(row) + ("†" if row["standing"] == TIED else "")
    return f"{text} ({remark})" if remark else text


def _reference(rows: list[Row]) -> str:
    for row in (row for row in rows if row["reference"] is not None):
        kind = "" if row["reference_kind"] == "optimum" else f" ({row['reference_kind']})"
        return f"{row['reference']:,.6g}{kind}"
    return ""
