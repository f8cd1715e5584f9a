"""Returns that another column shows: as units of their own, or as a negative amount beside a positive quantity."""

import numpy as np
import pandas as pd

from ...checks import Floats
from .answers import flag, question
from .ledger import Ledger
from .numbers import read_number
from .sheet import Sheet

_SAMPLE = 100_000  # rows
_NEARLY_ALL = 0.9


def apply_signs(sheet: Sheet, free: list[int], keys: list[int], mark: str, ledger: Ledger, notes: list[str]) -> None:
    """Applies the columns with the roles `returns` and `sign`. Asks about a column that seems to be a sign."""
    for column in sheet.with_role("returns"):
        ledger.change(ledger.units - np.nan_to_num(np.abs(sheet.numbers(column, mark))), f"less {sheet.name(column)}")
    for column in sheet.with_role("sign"):
        negative = sheet.numbers(column, mark) < 0
        units = np.where(negative, -np.abs(ledger.units), ledger.units)
        ledger.change(units, f"subtracted, not added, where {sheet.name(column)} is negative")
    sample = sheet.cells.iloc[:_SAMPLE]
    sold = np.where(ledger.counted[:_SAMPLE], ledger.units[:_SAMPLE], 0.0)
    for column in (column for column in free if not sheet.answered(column)):
        codes, texts = pd.factorize(sample[column])
        if not any(_is_negative(text, mark) for text in texts):
            continue
        amounts = np.array([read_number(text, mark) for text in texts], float)[codes]
        if _mirrors_sales(amounts, sold, sample.groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(sold))):
            choices = {
                "if they are returns": flag("role", sheet, column, "sign"),
                "if not": flag("ignore", sheet, column),
            }
            notes.append(question(f"{sheet.name(column)} is negative beside some positive quantities", choices))
            return


def _is_negative(text: str, mark: str) -> bool:
    return any(sign in text for sign in "-−(") and (read_number(text, mark) or 0.0) < 0


def _mirrors_sales(amounts: Floats, sold: Floats, items: Floats) -> bool:
    """Whether the negative ones are about as large as the item's others, for each unit or in all. Losses are not."""
    negative = (amounts < 0) & (sold > 0)
    positive = (amounts > 0) & (sold > 0)
    if not 0 < negative.sum() < positive.sum():
        return False
    for sizes in (np.abs(amounts) / np.where(sold > 0, sold, 1.0), np.abs(amounts)):
        usual = pd.Series(np.where(positive, sizes, np.nan)).groupby(items).transform("median").to_numpy()
        is_usual = (sizes > usual / 1.5) & (sizes < usual * 1.5)
        if min(is_usual[negative].mean(), is_usual[positive].mean()) >= _NEARLY_ALL:
            return True
    return False
