"""Reads the file of open orders: what is on its way, and when it is due."""

from typing import Any, NamedTuple

import numpy as np

from . import words
from .answers import flag
from .cells import choose_mark, is_blank, is_missing, is_number, read_number
from .dates import When, read_days, without_time
from .kinds import Kind, Kinds, is_yes_or_no, says, says_no, sorted_rows
from .layout import Layout
from .ledger import Ledger
from .movements import convert_units
from .sheet import KEY_JOINER, Sheet
from .side_files import (
    ARRIVED,
    CLOSED,
    COMING,
    HARMLESS,
    Form,
    SideFile,
    headed_sheet,
    item_and_places,
    keys_of,
    question_the_rest,
)

_OUTSTANDING = "open outstanding remaining pending balance offen restmenge rest restant pendiente residuo"
_NOT_YET = f"{words.NOT} to still yet noch zu"
_ROLES = {"if it has come": "received", "if it is still to come": "outstanding", "if it converts units": "conversion"}


class OrderColumns(NamedTuple):
    """The columns of the open orders. What is `done` is taken off the `quantity`. `knows_receipts` allows for partial
    deliveries."""

    keys: list[int]
    quantity: int
    done: list[int]
    due: int
    knows_receipts: bool
    rest: list[int]


def _field_of(header: str) -> str | None:
    if words.has(header, words.DUE) or words.is_only(header, words.DATE):
        return "due"
    return "quantity" if words.has(header, words.QUANTITY) else None


FORM = Form(
    "open-orders",
    ("item", "place", "quantity", "received", "outstanding", "due", "conversion"),
    _field_of,
    lambda fields: "due" in fields and bool(fields & {"quantity", "outstanding"}),
    "the columns item, quantity and due",
)


def find_order_columns(sheet: Sheet, sales_keys: int) -> OrderColumns:
    def having(vocabulary: str, among: list[int]) -> list[int]:
        return [column for column in among if words.has(sheet.headers[column], vocabulary)]

    def without(vocabulary: str, among: list[int]) -> list[int]:
        return [column for column in among if not words.has(sheet.headers[column], vocabulary)]

    free = without(words.MONEY, [column for column in sheet.cells if not sheet.answered(column)])
    undated = without(words.DATE, free)
    numeric = [column for column in undated if _holds_numbers(sheet, column)]
    arrived = having(ARRIVED, numeric)
    outstanding = sheet.with_role("outstanding") or sorted({*having(_OUTSTANDING, numeric), *having(_NOT_YET, arrived)})
    received = sheet.with_role("received") or without(_NOT_YET, arrived)
    cancelled = having(words.CANCELLED, numeric)
    known = [*outstanding, *received, *cancelled]
    ordered = sheet.with_role("quantity") or [c for c in having(words.QUANTITY, undated) if c not in known]
    ordered = ordered or [column for column in numeric if words.is_only(sheet.headers[column], "ordered bestellt")]
    ordered = [column for column in ordered if column in (*numeric, *sheet.roles)] or ordered
    is_told = bool(sheet.with_role("quantity")) and not sheet.with_role("outstanding")
    is_net = bool(outstanding) and not is_told
    quantity = _one(sheet, "outstanding" if is_net else "quantity", outstanding if is_net else ordered, numeric)
    is_net = is_net or words.has(sheet.headers[quantity], _OUTSTANDING)
    if len(received) > 1 and not is_net and not sheet.with_role("received"):
        _one(sheet, "received", received, numeric)

    amounts = [*known, *ordered]
    dated = without(f"{words.IDENTIFIER} {words.PLACE} status address", [c for c in free if c not in amounts])
    plain = without(f"{words.DOCUMENT} {words.MADE} {ARRIVED} {words.CANCELLED} ordered po", dated)
    due = _one(sheet, "due", sheet.with_role("due") or having(words.DUE, dated) or having(words.DATE, plain), dated)
    others = [column for column in sheet.cells if column not in (*amounts, due)]
    named, places = item_and_places(sheet, [c for c in others if c in free or sheet.answered(c)])
    keys = keys_of(named, places, sales_keys)
    rest = [column for column in others if column not in (*keys, *places)]
    return OrderColumns(keys, quantity, [] if is_net else received + cancelled, due, is_net or bool(received), rest)


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    """Returns whether at least half of the filled cells are numbers. A blank column passes."""
    texts = [text for text in sheet.cells[column] if not is_missing(text)]
    return sum(map(is_number, texts)) >= len(texts) / 2


def _one(sheet: Sheet, role: str, found: list[int], likely: list[int]) -> int:
    if len(found) > 1:
        names = ", ".join(map(sheet.name, found))
        raise ValueError(f"which of {names} is the {role}? Keep one, as with {flag('role', sheet, found[0], role)}")
    if not found:
        raise ValueError(
            f"no column is called {role}; say which is, as in {flag('role', sheet, [0, *likely][-1], role)}"
        )
    return found[0]


def kinds_of_lines(header: str, values: list[str], knows_receipts: bool) -> Kinds:
    """Returns what each value says of its lines. A line that has partly come counts only if the file says how much is
    left."""
    is_status = words.has(header, words.STATUS)
    filled = [value for value in values if not is_missing(value)]
    if not is_status and is_yes_or_no(filled):
        for vocabulary, kind in ((words.CANCELLED, Kind.CANCELLED), (CLOSED, Kind.CLOSED)):
            if words.has(header, vocabulary) and not words.has(header, _NOT_YET):
                return {value: kind if value in filled and not says_no(value) else Kind.COUNTS for value in values}
        if words.is_only(header, words.OPEN):
            return {value: Kind.CLOSED if says_no(value) else Kind.COUNTS for value in values}
    cancelled = {
        value: Kind.CANCELLED
        for value in values
        if words.has(value, words.CANCELLED) and (is_status or says(value, words.CANCELLED))
    }
    if words.has(header, f"{words.PAYMENT} approval billing invoice") and is_status:
        return dict.fromkeys(values, Kind.COUNTS) | cancelled
    if words.has(header, f"{HARMLESS} {words.IDENTIFIER} po") and not is_status:
        return {}
    kinds = {value: Kind.CLOSED for value in values if says(value, CLOSED) and not words.has(value, _NOT_YET)}
    for value in values:
        if words.has(value, words.PARTLY):
            kinds |= {value: Kind.COUNTS} if knows_receipts else {}
        elif says(value, COMING) or (words.has(value, _NOT_YET) and words.has(value, f"{ARRIVED} receive")):
            kinds.setdefault(value, Kind.COUNTS)
    kinds |= cancelled
    return kinds and {"": Kind.COUNTS} | kinds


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
    """Leaves out closed and cancelled lines, and what has come of the others. Returns the columns that say which those
    are."""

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
