"""Which column of the open orders holds what, and what its statuses say."""

from typing import NamedTuple

from . import words
from .answers import flag
from .flags import is_yes_or_no, says_no
from .kinds import Kind, Kinds, says
from .numbers import is_missing, is_number
from .sheet import Sheet
from .side_files import ARRIVED, CLOSED, COMING, HARMLESS, Form, item_and_places, keys_of

_OUTSTANDING = "open outstanding remaining pending balance offen restmenge rest restant pendiente residuo"
_NOT_YET = f"{words.NOT} to still yet noch zu"


class OrderColumns(NamedTuple):
    """What is `done` is taken off the `quantity`. `knows_receipts` says that partial deliveries are allowed for."""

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
    """A blank column may."""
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
    """A line that has partly come counts only if the file says how much is left."""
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
