"""A cell as text."""

import datetime
import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def cell_text(value: Any) -> str:
    """A typed cell, written so that it has only one reading."""
    if isinstance(value, str):
        return value
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, pd.Period):
        return cell_text(value.start_time)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, numbers.Integral):
        if isinstance(value, Decimal) and value == value.to_integral_value():  # a float would round a long code
            return f"{value.to_integral_value():f}"
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def clean(cell: str) -> str:
    """Only look-alikes are merged: "10²" is not "102"."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH)
    cell = " ".join(cell.split()).strip("\u200b\ufeff")
    if cell.startswith(("'", '="')):  # how spreadsheets force a value to be text
        return cell.removeprefix("=").strip("'\"")
    return cell
