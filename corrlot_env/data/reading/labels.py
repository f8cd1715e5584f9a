"""An item's description and supplier, which pass through to the order list."""

from ...checks import Ints
from . import words
from .sheet import Sheet

LABELS = "description", "supplier"
_OF_OTHERS = f"{words.PLACE} customer kunde client buyer user"


def label_columns(sheet: Sheet, free: list[int]) -> dict[str, int]:
    """Among the columns that have no other use. A supplier's name is preferred to its code."""
    told = {role: column for column, role in sheet.roles.items() if role in LABELS}
    ours = [
        column for column in free if not sheet.answered(column) and not words.has(sheet.headers[column], _OF_OTHERS)
    ]
    suppliers = [c for c in ours if words.is_only(sheet.headers[c], words.SUPPLIER)]
    suppliers.sort(key=lambda column: words.has(sheet.headers[column], words.IDENTIFIER))
    others = [c for c in ours if not words.has(sheet.headers[c], words.SUPPLIER)]
    descriptions = [c for c in others if words.has(sheet.headers[c], words.DESCRIPTION)]
    return {name: found[0] for name, found in (("description", descriptions), ("supplier", suppliers)) if found} | told


def labels_of(sheet: Sheet, columns: dict[str, int], rows: Ints) -> dict[str, str]:
    """The last that is filled in."""
    cells = {name: sheet.cells[column].to_numpy()[rows] for name, column in columns.items()}
    return {name: filled[-1] for name, texts in cells.items() if len(filled := texts[texts != ""])}
