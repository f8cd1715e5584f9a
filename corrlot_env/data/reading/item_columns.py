"""Which column of the item file holds what."""

import difflib
import re

from . import words
from .answers import flag, question
from .labels import LABELS
from .sheet import Sheet
from .side_files import Form
from .spans import read_span, unit_in, without_unit
from .stock import PARTS

_ALIASES = {
    "on_hand": """onhand stock inventory stockonhand initialinventory instock currentstock soh qoh stocklevel
        closingstock endinventory bestand lagerbestand stockactuel existencias existencia inventario giacenza estoque
        voorraad lagersaldo stan остаток 库存 在庫""",
    "available": "available availablestock freestock verfugbar disponible",
    "committed": """committed allocated reserved promised allocatedstock reservedstock committedstock onsalesorder
        onsalesorders reserviert reserve reservado comprometido impegnato gereserveerd резерв 预留 引当""",
    "backorders": "backorders backorder backordered onbackorder backlog ruckstand reliquat",
    "on_order": """onorder openorders intransit incoming inbound ordered openpo onpo duein bestellt offenebestellungen
        bestellbestand zulauf encommande enpedido entransito inordine inarrivo besteld впути 在途 発注残""",
    "lead_time": """leadtime lt supplierleadtime deliverytime lieferzeit wiederbeschaffungszeit wbz delai
        delaidelivraison plazo plazodeentrega tempodiconsegna prazo prazodeentrega levertijd ledtid
        срокпоставки 交期""",
    "fixed_cost": "fixedcost ordercost orderingcost setupcost bestellkosten",
    "holding_cost": "holdingcost lagerkosten",
    "unit_cost": "unitcost",
    "penalty_cost": "penaltycost penalty shortagecost backordercost fehlmengenkosten",
    "fill_rate": "fillrate targetfillrate",
    "min_order": "minorder moq minimumorder mindestbestellmenge mindestmenge",
    "pack_size": "packsize pack casepack ordermultiple vpe verpackungseinheit",
}
ADDED_UP = *PARTS, "on_order"
_FIELDS = {words.fold(alias): field for field, aliases in _ALIASES.items() for alias in aliases.split()}
_FILLERS = ("qty", "quantity", "units", "pcs", "total", "menge", "quantite", "cantidad")


def _letters(header: str) -> str:
    return "".join(word for word in words.split(header) if word not in _FILLERS) + re.sub(r"\D", "", header)


def _field_of(header: str) -> str | None:
    if unit_in(header) and _FIELDS.get(_letters(without_unit(header))) == "lead_time":
        return "lead_time"
    return _FIELDS.get(_letters(header)) or _FIELDS.get(words.letters(header))


FORM = Form(
    "items",
    ("item", "place", *_ALIASES, *LABELS),
    _field_of,
    lambda fields: "item" in fields and len(fields) > 1,
    f"the column item, and any of {', '.join(_ALIASES)}",
)


def find_fields(sheet: Sheet) -> dict[str, list[int]]:
    """Each field's columns. Only the user's answers give it several, which are then added up."""
    found = dict[str, int]()
    told = {field: columns for field in _ALIASES if (columns := sheet.with_role(field))}
    if [_field_of(sheet.headers[column]) for column in told.get("on_hand", ())] == ["available"]:
        told["available"] = told.pop("on_hand")  # or what is committed would be taken off twice
    for field in told:
        if field not in ADDED_UP:
            sheet.refuse_several(field)
    for column, header in enumerate(sheet.headers):
        named = None if sheet.answered(column) else _field_of(header)
        if named and named not in told and found.setdefault(named, column) != column:
            found[named] = _the_plainer(sheet, named, found[named], column)
    return {field: [column] for field, column in found.items()} | told


def _the_plainer(sheet: Sheet, field: str, first: int, second: int) -> int:
    """Of two columns that could give one field, the one that has its very name."""
    exact = [c for c in (first, second) if _letters(sheet.headers[c]) == field.replace("_", "")]
    if len(exact) != 1:
        both = f"; to add them up, {flag('role', sheet, first, field)} {flag('role', sheet, second, field)}"
        raise ValueError(
            f"{sheet.name(first)} and {sheet.name(second)} both give {field}; keep one, as with "
            f"{flag('ignore', sheet, second)}{both * (field in ADDED_UP)}"
        )
    return exact[0]


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Whether any cell is a number, with or without a unit of time."""
    return any(read_span(text) or read_span(text, ",") for text in sheet.cells[column].unique())


def question_misspelt(sheet: Sheet, column: int, fields: dict[str, list[int]], notes: list[str]) -> bool:
    """Asks if the header is nearly that of a field which the file lacks. Returns whether it has asked."""
    letters = _letters(sheet.headers[column])
    near = difflib.get_close_matches(letters, [alias for alias in _FIELDS if len(alias) > 4], 1, 0.8)
    near = near or [alias for alias in _FIELDS if len(alias) > 5 and letters.startswith(alias)]
    if not near or (field := _FIELDS[near[0]]) in (*fields, *PARTS[1:]) or not holds_numbers(sheet, column):
        return False
    unit = ", with its unit in each cell if that is not the period" if field == "lead_time" else ""
    choices = {"if so": flag("role", sheet, column, field) + unit, "if not": flag("ignore", sheet, column)}
    notes.append(question(f"{sheet.name(column)} may be meant as {field}", choices))
    return True
