"""Judges the sales' remaining columns by their values, and asks about each that could change an order."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from ...checks import Ints
from . import words
from .answers import flag, offered
from .columns import Columns
from .dates import convert, spells_date
from .kinds import FEW_KINDS, quoted
from .layout import Layout
from .ledger import Ledger
from .numbers import is_missing, is_number, read_number
from .remarks import ReadingWarning, listed
from .sheet import Sheet
from .subtotals import question_subtotal

_SAMPLE = 50_000  # rows
_NEARLY_ALL = 0.9
_COUNTABLE = 200  # values in the sample; with no more, those of the whole column are counted
_MOST_QUESTIONS = 8
_HARMLESS = f"""{words.MONEY} {words.PLACE} {words.SUPPLIER} {words.REMARK} {words.DATE} {words.FORECAST} weekday hour
holiday weather temperature rain season stock inventory line index row pos position country city territory address
salesperson rep seller cashier employee carrier shipping priority lot batch serial amount"""


def question_sales(
    sheet: Sheet,
    columns: Columns,
    layout: Layout,
    understood: list[int],
    ledger: Ledger,
    unit: str,
    dates: Ints,
    notes: list[str],
) -> None:
    """`dates` has each row's, in the `unit`."""
    used = (columns.quantity, columns.forecast, *columns.periods, *columns.keys)
    rest = [column for column in sheet.cells if column not in used]
    places = [column for column in rest if sheet.is_place(column)]
    _note_places(sheet, columns, places, ledger, notes)
    settled = [column for column in rest if column in (*understood, *places) or sheet.answered(column)]
    seeks_items = not columns.keys and layout.item_column is None
    suspects = [c for c in rest if c not in settled and not _is_harmless(sheet.headers[c], seeks_items)]
    if not (suspects or places) or not ledger.counted.any():
        return
    groups = [rows for all_rows in ledger.rows_of.values() if len(rows := all_rows[ledger.counted[all_rows]])]
    sample = _sample(groups, dates)
    periods = sample.groupby(["item", "date"]).ngroup().to_numpy()
    for column in places:
        question_subtotal(sheet, column, sample.index.to_numpy(), periods, ledger.units, notes)
    if not columns.keys and sample.date.is_unique:
        numeric = [c for c in suspects if all(map(is_number, filter(None, sheet.cells[c].iloc[:50])))]
        suspects = [c for c in suspects if c not in numeric or len(numeric) < 3]  # they are other items' sales

    questions = []
    for column in suspects:
        cells = sheet.cells[column].to_numpy()
        if all((cells[rows] == cells[rows[0]]).all() for rows in groups):
            continue
        seen = sample.assign(value=cells[sample.index])
        is_short = seen.value.nunique() <= _COUNTABLE
        counts = Counter(pd.Series(cells[ledger.counted]).value_counts().to_dict() if is_short else seen.value)
        if _is_quantity_or_price(sheet.headers[column], counts, seen):
            continue
        if len(counts) == seen.value.nunique() and (_follows(seen, sheet, settled) or _is_of_the_date(seen, unit)):
            continue
        if _has_few_kinds(counts) or _fills_each_period(seen) or _has_variants(seen):
            questions.append(_about_kinds(sheet, column, columns.keys, counts))
        elif seeks_items and _looks_like_items(seen):
            questions.append(_about_items(sheet, column, counts))
    notes += questions[:_MOST_QUESTIONS]


def _is_harmless(header: str, seeks_items: bool) -> bool:
    """By its header. A "price" is, and a "price type" may not be."""
    if words.has(header, f"{words.CUSTOMER} {words.PAYMENT}"):
        return True
    if words.has(header, words.KIND) and not words.is_only(header, "state"):
        return False
    if words.has(header, words.DESCRIPTION) or words.is_only(header, words.ITEM):
        return not seeks_items or words.has(header, f"{words.SUPPLIER} {words.PLACE}")
    return words.has(header, _HARMLESS)


def _sample(groups: list[Ints], dates: Ints) -> pd.DataFrame:
    """The first rows of some items, under their numbers."""
    some = groups[:: -(-len(groups) // 500)]
    parts = [rows[: _SAMPLE // len(some)] for rows in some]
    rows = np.concatenate(parts)
    return pd.DataFrame({"item": np.repeat(np.arange(len(parts)), list(map(len, parts))), "date": dates[rows]}, rows)


def _filled(texts: Iterable[str]) -> list[str]:
    return [text for text in texts if not is_missing(text)]


def _is_quantity_or_price(header: str, counts: Counter[str], seen: pd.DataFrame) -> bool:
    """Numbers that are neither codes for kinds nor factors between units."""
    texts = _filled(counts)
    if not texts or np.mean([is_number(text.rstrip("%")) for text in texts[:500]]) < _NEARLY_ALL:
        return False
    if words.has(header, words.DEMAND) and not words.has(header, f"per unit {words.KIND}"):
        return True
    value_of = {text: read_number(text.rstrip("%"), ".") or read_number(text.rstrip("%"), ",") or 0.0 for text in texts}
    ones = sum(counts[text] for text in texts if value_of[text] == 1)
    if ones > 0.2 * sum(counts[text] for text in texts):
        return False
    if any(value % 1 for value in value_of.values()):
        return True
    own = seen.value.map(value_of).groupby(seen.item)
    are_round = all(value % 10 in (0, 5, 8, 9) for value in value_of.values()) and not _are_tens(value_of.values())
    differ_by_item = own.ngroups > 1 and own.min().nunique() > own.ngroups / 2 and own.min().median() >= 10
    widths = own.max() / own.min()
    return bool((are_round or differ_by_item) and widths.min() > 0 and not widths[widths > 1].median() >= 2)


def _are_tens(values: Collection[float]) -> bool:
    """As many systems number their statuses: 10, 20, 90."""
    return min(values) < 10 or all(value < 100 and value % 10 == 0 for value in values)


def _follows(seen: pd.DataFrame, sheet: Sheet, settled: list[int]) -> bool:
    """Whether a settled column says the same, as a factor says the unit."""
    for column in settled:
        groups = seen.value.groupby([seen.item, sheet.cells[column].to_numpy()[seen.index]])
        if groups.ngroups < len(seen) / 4 and groups.nunique().max() == 1:
            return True
    return False


def _is_of_the_date(seen: pd.DataFrame, unit: str) -> bool:
    """Whether it only names the weekday, the month or the like."""
    if unit not in ("day", "week", "month") or seen.groupby("date").value.nunique().max() > 1:
        return False
    if all(spells_date(text) or re.fullmatch(r"(19|20)\d\d", text) for text in seen.value.unique()):
        return True
    dates = seen.date.to_numpy()
    months = convert("day", 7 * dates + 1, "month") if unit == "week" else convert(unit, dates, "month")
    cycles = [months % 12] * bool(np.ptp(months) >= 18) + [dates % 7] * (unit == "day")
    names_months = seen.value.nunique() == len(set(months % 12)) > 3
    return any(seen.value.groupby(cycle).nunique().max() == 1 for cycle in cycles + [months % 12] * names_months)


def _has_few_kinds(counts: Counter[str]) -> bool:
    """Remarks are not kinds: they are long, or seldom recur. A date that few rows have marks those as a kind."""
    filled = Counter({text: counts[text] for text in _filled(counts)})
    if not filled:
        return False
    if all(spells_date(text) and not is_number(text) for text in list(filled)[:50]):
        return filled.total() < counts.total() / 2
    commonest = filled.most_common(FEW_KINDS)
    seldom = filled.total() < 2 * len(filled) and (len(filled) > 2 or all(" " in text for text in filled))
    on_every_row = len(filled) <= 3 and filled.total() == counts.total()
    long = all(len(text.split()) > 4 for text, _ in commonest) and not on_every_row
    return sum(count for _, count in commonest) >= _NEARLY_ALL * filled.total() and not seldom and not long


def _fills_each_period(seen: pd.DataFrame) -> bool:
    """Whether each period has one row of nearly every value, as with measures or places."""
    rows = seen.groupby(["item", "date"]).size().groupby("item").median()
    values = seen.groupby("item").value.nunique()
    return bool(
        not seen.duplicated().any() and ((rows >= 0.8 * values) & (rows > 1)).mean() > 0.5 and seen.date.nunique() > 3
    )


def _looks_like_items(seen: pd.DataFrame) -> bool:
    """Whether most rows have a name or a code that recurs on several dates, in turn with others."""
    texts = _filled(seen.value.unique())[:500]
    if not texts or any(re.search(r"\d:\d\d", text) or (spells_date(text) and len(text) > 7) for text in texts[:5]):
        return False
    if all(map(is_number, texts)) and (min(map(len, texts)) < 4 or len(set(map(len, texts))) > 2 or len(texts) < 2):
        return False
    filled = seen[seen.value.isin(_filled(seen.value.unique()))].sort_values(["item", "date"], kind="stable")
    recurs = filled.groupby("value").date.transform("nunique") >= 3
    turns = np.count_nonzero(filled.value.to_numpy()[1:] != filled.value.to_numpy()[:-1])
    return bool(recurs.sum() > len(seen) / 2 and turns > 2 * filled.value.nunique())


def _has_variants(seen: pd.DataFrame) -> bool:
    """Whether it divides the items more finely, as sizes' own codes do."""
    return bool(seen.item.nunique() > 1 and seen.groupby("value").item.nunique().max() == 1 and _looks_like_items(seen))


def _counted(counts: Counter[str]) -> str:
    return listed([f"{quoted(text)} ({count:,})" for text, count in counts.most_common()])


def _about_kinds(sheet: Sheet, column: int, keys: list[int], counts: Counter[str]) -> ReadingWarning:
    usual, other, *_ = [text for text, _ in counts.most_common()] * 2
    choices = {
        "to count only some": flag("keep", sheet, column, usual),
        "for returns": flag("subtract", sheet, column, other),
        "if they are different items": " ".join(flag("role", sheet, key, "item") for key in (*keys, column)),
    }
    if all(map(is_number, _filled(counts))) and "0" not in counts:
        choices["if it converts units"] = flag("role", sheet, column, "conversion")
    if counts.keys() & {"", "0"}:
        choices["if it marks promotions"] = flag("role", sheet, column, "promotion")
    choices["if all are sales"] = flag("ignore", sheet, column)
    return ReadingWarning(
        f"{sheet.name(column)} splits an item's rows into {_counted(counts)}, and all were counted as sales. "
        + offered(choices)
    )


def _about_items(sheet: Sheet, column: int, counts: Counter[str]) -> ReadingWarning:
    return ReadingWarning(
        f"{sheet.name(column)} may name the items, as {_counted(counts)}, and all were added up. "
        + offered({"if it does": flag("role", sheet, column, "item"), "if not": flag("ignore", sheet, column)})
    )


def _note_places(sheet: Sheet, columns: Columns, places: list[int], ledger: Ledger, notes: list[str]) -> None:
    if several := [column for column in places if sheet.cells[column][ledger.counted].nunique() > 1]:
        apart = ",".join(sheet.headers[column] or str(column + 1) for column in (*columns.keys, several[0]))
        notes.append(
            f"added up rows that differ in {', '.join(map(sheet.name, several))}; "
            f"--item-column {apart!r} keeps them apart"
        )
