"""The file of open orders: what is on its way, and when it is due."""

from typing import Any, NamedTuple

import numpy as np

from . import words
from .dates import When, read_days, without_time
from .kinds import Kind, sorted_rows
from .layout import Layout
from .ledger import Ledger
from .numbers import choose_mark, is_blank, read_number
from .order_columns import FORM, OrderColumns, find_order_columns, kinds_of_lines
from .sheet import KEY_JOINER, Sheet
from .side_files import ARRIVED, SideFile, headed_sheet, question_the_rest
from .units import convert_units

_ROLES = {"if it has come": "received", "if it is still to come": "outstanding", "if it converts units": "conversion"}


class Delivery(NamedTuple):
    quantity: float
    due: When | None


def read_open_orders(source: Any, layout: Layout, sales: Any, sales_keys: int, notes: list[str]) -> SideFile:
    """Gives each item a list of deliveries.

    Args:
        layout: the sales file's, whose decimal mark, order of dates and encoding hold here too.
        sales_keys: how many columns name an item of the sales.
    """
    try:
        sheet = headed_sheet(source, FORM, layout, sales, notes)
    except ValueError as error:
        if str(error) in ("there are no rows of data", "the data is empty"):
            notes.append("there are no open orders")
            return SideFile({}, Ledger(np.zeros(0)))
        raise
    columns = find_order_columns(sheet, sales_keys)
    amounts = sheet.cells[[columns.quantity, *columns.done]].to_numpy().ravel()
    mark = layout.decimal or choose_mark(dict.fromkeys(amounts), sheet.origin.delimiter, notes)
    ledger = Ledger(sheet.numbers(columns.quantity, mark))
    ordered = ledger.units.copy()
    dues = [without_time(text) for text in sheet.cells[columns.due]]
    dates = read_days(dues, layout.date_order, notes, sheet.origin.epoch)
    names = [KEY_JOINER.join(parts) for parts in sheet.cells[columns.keys].to_numpy()]
    _leave_out_remarks(sheet, columns, [due in dates for due in dues], ledger, notes)
    understood = _leave_out_finished(sheet, columns, layout, mark, ledger, notes)
    understood += convert_units(sheet, columns.rest, columns.quantity, columns.keys, mark, ledger, notes)
    understood += [
        c for c in columns.rest if columns.knows_receipts and words.has(sheet.headers[c], f"{ARRIVED} receipt")
    ]
    rest = [c for c in columns.rest if c not in understood and (sheet.cells[c][ledger.counted] != "").any()]
    question_the_rest(sheet, rest, ordered, mark, _ROLES, notes)

    rows: dict[str, list[Delivery] | ValueError] = {}
    lines: dict[str, list[int]] = {}
    for row in np.flatnonzero(ledger.counted).tolist():
        name = names[row]
        lines.setdefault(name, []).append(row)
        if fault := _fault(sheet, columns, row, mark, dues[row] in dates):
            rows[name] = fault
        elif isinstance(deliveries := rows.setdefault(name, []), list):
            deliveries.append(Delivery(float(ledger.units[row]), dates.get(dues[row])))
    ledger.rows_of = {name: np.array(own) for name, own in lines.items()}
    return SideFile(rows, ledger)


def _leave_out_remarks(
    sheet: Sheet, columns: OrderColumns, dated: list[bool], ledger: Ledger, notes: list[str]
) -> None:
    for row, (line, quantity, *parts) in enumerate(sheet.cells[[columns.quantity, *columns.keys]].itertuples()):
        if words.is_only(KEY_JOINER.join(parts), words.TOTAL) or not (quantity or dated[row]):
            reason = "totals or remarks"
        elif any(parts):
            continue
        elif dated[row]:
            raise ValueError(f"line {line} names no item")
        else:
            reason = "no item"
        ledger.leave_out(np.array([row]), reason)
        notes.append(f"left out line {line} of the open orders: {reason}")


def _leave_out_finished(
    sheet: Sheet, columns: OrderColumns, layout: Layout, mark: str, ledger: Ledger, notes: list[str]
) -> list[int]:
    """Closed and cancelled lines, and what has come of the others. Returns the columns that say which those are."""

    def by_words(header: str, values: list[str]) -> Any:
        return kinds_of_lines(header, values, columns.knows_receipts)

    statuses = [column for column in columns.rest if column not in sheet.roles]
    found = list(sorted_rows(sheet, statuses, by_words, layout, ledger, notes))
    for part in (part for part in found if part.kind is not Kind.COUNTS):
        ledger.leave_out(part.rows, part.reason)
        notes.append(f"left out line {sheet.lines(part.rows)} of the open orders: {part.reason}")
    for column in columns.done:
        left = np.maximum(ledger.units - np.nan_to_num(np.abs(sheet.numbers(column, mark))), 0.0)
        ledger.change(np.where(ledger.units > 0, left, ledger.units), f"less {sheet.name(column)}")
    ledger.leave_out(ledger.units == 0, "nothing is still to come")
    return list(dict.fromkeys(part.column for part in found))


def _fault(sheet: Sheet, columns: OrderColumns, row: int, mark: str, dated: bool) -> ValueError | None:
    def wrong(column: int, what: str) -> ValueError:
        return ValueError(f"line {sheet.cells.index[row]} of the open orders: {cell(column)[:60]!r} is not {what}")

    def cell(column: int) -> str:
        return str(sheet.cells[column].iloc[row])

    amount = read_number(cell(columns.quantity), mark)
    if amount is None or amount < 0:
        return wrong(columns.quantity, "a quantity")
    for column in columns.done:
        if not is_blank(cell(column)) and read_number(cell(column), mark) is None:
            return wrong(column, "a quantity")
    return None if dated or is_blank(cell(columns.due)) else wrong(columns.due, "a date")
