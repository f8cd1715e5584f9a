"""A planner's sales, items and open orders, matched by item."""

import os
from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import checks
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.reading import words
from corrlot_env.data.reading.answers import save_answers
from corrlot_env.data.reading.item_file import ItemTable
from corrlot_env.data.reading.layout import Layout
from corrlot_env.data.reading.ledger import Ledger, Questions
from corrlot_env.data.reading.open_orders import Delivery, read_open_orders
from corrlot_env.data.reading.reader import Sales, read_history
from corrlot_env.data.reading.series import Series
from corrlot_env.data.reading.side_files import SideFile

from .today import ask_for_today

UNNAMED = "item"  # the one item of a file with no item column


class Inputs(NamedTuple):
    """All that the files say of one item. `row` has its filled cells of the item file."""

    series: Series
    row: dict[str, Any]
    deliveries: list[Delivery] | None


class _Matched(NamedTuple):
    """One file, with its own name for each of the sales' items that it has."""

    rows: dict[Any, Any]
    names: dict[str, Any]
    ledger: Ledger


class Files:
    """Reads all three, and raises one `ValueError` with every question that they leave open.

    `keywords` are those of `order`. `needs_today` says that a stock is given, but not its date.
    """

    def __init__(self, data: Any, items: Any, open_orders: Any, keywords: dict[str, Any], needs_today: bool) -> None:
        reading = {field.name: keywords[field.name] for field in fields(Layout) if field.name in keywords}
        self._layout = layout = Layout(**reading)
        questions = Questions()
        table = None
        sales = Sales({}, 1, Ledger(np.zeros(0)))
        others: dict[str, SideFile] = {}
        with questions.on(items, "the items") as of_columns:
            table = None if items is None else ItemTable(items, layout, data, keywords, of_columns)
        with questions.on(data) as notes:
            sales = read_history(data, replace(layout, by_place=bool(table and table.has_places)), notes)
            if needs_today:
                ask_for_today(sales.items.values())
        with questions.on(items, "the items") as of_items:
            others |= {"items": table.read(sales.keys, of_items)} if table else {}
        with questions.on(open_orders, "the open orders") as of_orders:
            if open_orders is not None:
                others["open_orders"] = read_open_orders(open_orders, layout, data, sales.keys, of_orders)
        questions.ask(pair for rows in (sales.items, *(file.rows for file in others.values())) for pair in rows.items())
        self._notes = [*of_columns, *of_items, *of_orders]

        shared = {key: keywords[key] for key in ("season", "model") if key in keywords}
        fitter = Fitter(1, fixed_cost=0, holding_cost=1, penalty_cost=1, **shared, **reading)
        known = next((list(file.rows) for file in others.values()), [])
        lone = known[0] if len(known) == 1 else UNNAMED
        names = {lone if name is None else name: name for name in sales.items}
        self._files = {"sales": _Matched(fitter.prepared(sales.items), names, sales.ledger)}
        self._files |= {
            key: _Matched(file.rows, _paired(names, file.rows), file.ledger) for key, file in others.items()
        }

    def _unmatched(self, key: str) -> list[str]:
        if key not in self._files:
            return []
        used = set(self._files[key].names.values())
        return [name for name, row in self._files[key].rows.items() if name not in used and row is not None]

    def of_items(self, only: str | None) -> tuple[dict[str, Inputs], dict[str, str]]:
        """Returns the inputs of every item, or of `only` one, and the cause for each item that has a fault."""
        names = list(self._files["sales"].names)
        if only is not None and str(only) not in names:
            raise checks.unknown("item", only, names[:1000])
        inputs = {}
        strangers = self._unmatched("items") if only is None else []
        failures = dict.fromkeys(strangers, "it is in the item file, but has no sales history")
        failures |= dict.fromkeys(self._unmatched("open_orders"), "it has an open order, but no sales history")
        for name in names if only is None else [str(only)]:
            parts = {key: file.rows[file.names[name]] for key, file in self._files.items() if name in file.names}
            if "items" in self._files and "items" not in parts:
                failures[name] = "it is in the sales, but not in the item file"
            elif parts.get("items", {}) is None:  # an answer has left it out, as one that is discontinued
                continue
            elif fault := next((part for part in parts.values() if isinstance(part, ValueError)), None):
                failures[name] = str(fault)
            else:
                deliveries = parts.get("open_orders", []) if "open_orders" in self._files else None
                inputs[name] = Inputs(parts["sales"], parts.get("items", {}), deliveries)
        return inputs, failures

    def notes(self) -> tuple[str, ...]:
        """Returns the notes on how the files were read, without each item's own count of missing periods."""
        read = (series for series in self._files["sales"].rows.values() if isinstance(series, Series))
        notes = dict.fromkeys(note for series in read for note in series.notes)
        common = [note for note in notes if not note[0].isdecimal()]
        if len(common) < len(notes):
            common.append(f"some periods were missing; applied --missing {self._layout.missing or 'zero'}")
        return tuple(dict.fromkeys([*common, *self._notes]))

    def reconciliation(self, advised: Collection[str]) -> dict[str, dict[str, Any]]:
        for file in self._files.values():
            file.ledger.keep_items({theirs for name, theirs in file.names.items() if name in advised})
        return {key: file.ledger.to_dict() for key, file in self._files.items()}

    def save_answers(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        implied = [answer for file in self._files.values() for answer in file.ledger.implied]
        save_answers(path, self._layout, implied, overwrite)


def _paired(names: Collection[str], theirs: Collection[str]) -> dict[str, str]:
    """Returns their name for each of `names` that they have. Letter case and a code's leading zeros may differ."""

    def unmatched(among: Collection[str], others: Collection[str]) -> dict[str, list[str]]:
        found = dict[str, list[str]]()
        for name in (name for name in among if name not in others):
            found.setdefault(words.fold(name).lstrip("0"), []).append(name)
        return found

    spare = unmatched(theirs, names)
    alike = unmatched(names, theirs).items()
    pairs = {mine[0]: spare[key][0] for key, mine in alike if len(mine) == len(spare.get(key, ())) == 1}
    return {name: name for name in names if name in theirs} | pairs
