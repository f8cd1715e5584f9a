"""A place that is only the total of the others, in whatever language."""

import numpy as np
import pandas as pd

from ...checks import Floats, Ints
from .answers import flag, question
from .sheet import Sheet

_NEARLY_ALL = 0.9
_FEWEST_PAIRS = 3  # for two places that are equal, which may be chance


def question_subtotal(sheet: Sheet, column: int, rows: Ints, groups: Ints, units: Floats, notes: list[str]) -> None:
    """Of those `rows`, each group has one item's stock, or its sales of one date."""
    if sheet.answered(column):
        return
    table = pd.DataFrame({"group": groups, "place": sheet.cells[column].to_numpy()[rows], "units": units[rows]})
    table = table[table.units > 0].groupby(["group", "place"], as_index=False).units.sum()
    by_group = table.groupby("group").units
    table = table.assign(is_half=np.isclose(2 * table.units, by_group.transform("sum")))
    others = by_group.transform("size") - 1
    for place, own in table[table.place.isin(table.place[table.is_half])].groupby("place"):
        everywhere = own.is_half.sum() >= _NEARLY_ALL * by_group.ngroups
        if everywhere and (len(own) >= _FEWEST_PAIRS or others[own.index].max() > 1):
            choices = {
                "if it is their total": flag("drop", sheet, column, str(place)),
                "if not": flag("role", sheet, column, "place"),
            }
            notes.append(question(f"{place!r} in {sheet.name(column)} has as much as all the others together", choices))
            return
