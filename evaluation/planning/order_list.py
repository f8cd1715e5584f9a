"""An order list: printed, as JSON, or as a file."""

import datetime
import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from corrlot_env.files import check_output, write_file
from corrlot_env.printing import Printed, PrintedTable, amount, csv_text, printable

from .advice import Advice

ASSUMED = "with no item file, each item is assumed to have"
_COLUMNS = "order order_date arrives runs_out on_hand on_order reorder_point order_up_to fill_rate penalty_cost".split()  # noqa: SIM905
_LATER_COLUMNS = ["recent_sales", "covers", "description", "supplier"]
_PRINTED = (
    *("order", "stock", "recent sales", "forecast", "covers"),
    *("reorder point", "order up to", "fill rate", "arrives", "runs out", ""),
)
_KEY = (
    "Stock includes what is on order. Recent sales and the forecast are for one period; covers is in periods.",
    "An order is due when stock is at or below the reorder point.",
)
_HEADER = ["item", *_COLUMNS, "next_forecast", "model", "warnings", "error", *_LATER_COLUMNS]
Accounts = Mapping[str, dict[str, Any]]
_FILES = {"sales": "sales", "items": "stock", "open_orders": "open orders"}


def check_list_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise ValueError(f"an order list is written as .csv or .xlsx, not {path.name!r}")
    check_output(path, overwrite)


class OrderList(Printed, Mapping[str, Advice]):
    """Each item's `Advice`: first those to order, and among them first those whose stock runs out soonest.

    Attributes:
        failures: the cause, for each item that has no advice.
        notes: every choice made in reading the files.
        reconciliation: for "sales", and any "items" and "open_orders": the rows and units that were "read" and
            "counted", and lists of those "left_out" and "changed", each with its "reason".

    >>> from evaluation import order
    >>> orders = order([100, 120, 90, 110] * 6, fixed_cost=0, holding_cost=1, penalty_cost=9, pack_size=25)
    >>> orders.save("orders.csv")
    >>> list(orders), orders.failures
    (['item'], {})
    """

    reconciliation: Mapping[str, dict[str, Any]] = MappingProxyType({})  # of a list that was pickled without one

    def __init__(
        self,
        advice: dict[str, Advice],
        failures: dict[str, str],
        notes: tuple[str, ...],
        reconciliation: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        self.reconciliation = dict(reconciliation or {})

        def urgency(item: str) -> tuple[bool, float, float, str]:
            line = advice[item]
            return not line.order, line.slack, -line.forecast[0], item

        self._advice = {item: advice[item] for item in sorted(advice, key=urgency)}
        self.failures = dict(sorted(failures.items()))
        self.notes = notes

    def __getitem__(self, item: str) -> Advice:
        return self._advice[item]

    def __iter__(self) -> Iterator[str]:
        return iter(self._advice)

    def __len__(self) -> int:
        return len(self._advice)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The things to check: first those that concern every item, and then each item's own."""
        each = [line.warnings for line in self.values()]
        common = [text for text in each[0] if all(text in own for own in each)] if len(each) > 1 else []
        own = (f"{name}: {text}" for name, line in self.items() for text in line.warnings if text not in common)
        return *common, *own

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Returns the list by item, ready for JSON. An item that failed has only an "error"."""

        def plain(value: Any) -> Any:
            if isinstance(value, datetime.date):
                return str(value)
            return None if value == np.inf else value

        done = {name: {key: plain(value) for key, value in asdict(line).items()} for name, line in self.items()}
        return done | {name: {"error": cause} for name, cause in self.failures.items()}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the list as .csv or .xlsx, with the failed items last. A workbook's second sheet has the
        reconciliation."""
        check_list_path(Path(path), overwrite)
        rows: list[list[Any]] = [
            [
                name,
                *(getattr(line, key) for key in _COLUMNS),
                line.forecast[0],
                line.model,
                "; ".join(line.warnings),
                None,
                *(None if value == np.inf else value for value in attrgetter(*_LATER_COLUMNS)(line)),
            ]
            for name, line in self.items()
        ]
        rows = [[_rounded(value) if isinstance(value, float) else value for value in row] for row in rows]
        rows += [[{"item": name, "error": cause}.get(key) for key in _HEADER] for name, cause in self.failures.items()]
        content = (
            csv_text(_HEADER, rows)
            if Path(path).suffix.lower() == ".csv"
            else _workbook({"Orders": [_HEADER, *rows], "Reconciliation": reconciliation_rows(self.reconciliation)})
        )
        write_file(path, content, overwrite=overwrite)

    def summary(self) -> str:
        """Returns how many items to order, and how well the forecasts' intervals covered the past."""
        text = f"Order {sum(line.order > 0 for line in self.values()):,} of {len(self):,} items."
        if known := [line.coverage for line in self.values() if line.coverage]:
            periods, totals = (np.mean([coverage[key] for coverage in known]) for key in ("periods", "totals"))
            text += f" On the past, 90% intervals covered {periods:.0%} of periods and {totals:.0%} of 4-period totals."
        return "\n".join([text, *(f"{note.capitalize()}." for note in self.notes if note.startswith(ASSUMED))])

    def _parts(self) -> list[str | PrintedTable]:
        labels = [key for key in ("description", "supplier") if any(getattr(line, key) for line in self.values())]
        rows = ((name, *(getattr(line, key) for key in labels), *_cells(line)) for name, line in self.items())
        table = PrintedTable(("item", *labels, *_PRINTED), rows, 1 + len(labels))
        return [table, *self.summary().splitlines(), *_KEY, *printed_reconciliation(self.reconciliation)]


def _cells(line: Advice) -> list[object]:
    def shown(*values: float | None) -> list[str]:
        return [
            "" if value is None else amount(float(f"{value:.3g}") if abs(value) < 100 and value % 1 else value)
            for value in values
        ]

    return [
        *shown(line.order, line.on_hand + line.on_order, line.recent_sales, line.forecast[0]),
        f"{line.covers:.1f}" if line.order else "",
        *shown(line.reorder_point, line.order_up_to),
        f"{line.fill_rate:.1%}",
        line.arrives if line.order else "",
        "" if line.runs_out is None else line.runs_out,
        "check" if line.warnings else "",
    ]


def _rounded(value: float) -> float:
    if value.is_integer():
        return int(value)
    return round(value, 4) if abs(value) >= 1 else float(f"{value:.4g}")


def _workbook(sheets: dict[str, list[list[Any]]]) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2"
        for row in rows:
            sheet.append([printable(value) if isinstance(value, str) else value for value in row])
        for column in sheet.columns:
            widest = max(len(str(cell.value)) for cell in column)
            sheet.column_dimensions[column[0].column_letter].width = min(widest + 2, 60)
            for cell in (cell for cell in column if isinstance(cell.value, str)):
                cell.data_type = "s"  # never a formula
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def reconciliation_rows(accounts: Accounts) -> list[list[Any]]:
    """Returns a header, and what became of each file's rows and units. In each file, the lines above the last add up to
    it."""
    rows: list[list[Any]] = [["file", "what", "rows", "units"]]
    for file, account in accounts.items():
        steps = [
            ("read", account["read"], 1),
            *((f"left out: {entry['reason']}", entry, -1) for entry in account["left_out"]),
            *((f"changed: {entry['reason']}", entry, 1) for entry in account["changed"]),
            ("counted", account["counted"], 1),
        ]
        if len(steps) == 2:
            steps = [("read, and all counted", account["read"], 1)]
        rows += [[_FILES[file], what, figures["rows"], sign * figures["units"] + 0.0] for what, figures, sign in steps]
    return rows


def printed_reconciliation(accounts: Accounts) -> list[str | PrintedTable]:
    header, *rows = reconciliation_rows(accounts)
    body = [(file, what, f"{count:,}", f"{units:,.3f}".rstrip("0").rstrip(".")) for file, what, count, units in rows]
    return ["", PrintedTable(header, body, labels=2)] if body else []
