"""Judges the sales' remaining columns by their values, and asks about each that could change an order."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...checks import Floats, Ints
from . import words
from .answers import flag, question
from .cells import is_missing, is_number, read_number
from .columns import Columns, only_rises
from .dates import convert, spells_date
from .kinds import FEW_KINDS, pattern, quoted, shown
from .layout import Layout
from .ledger import Ledger, Question, listed
from .sheet import Sheet

_SAMPLE = 50_000  # rows
_NEARLY_ALL = 0.9
_COUNTABLE = 200  # values in the sample; with no more, those of the whole column are counted
_HARMLESS = f"""{words.MONEY} {words.PLACE} {words.SUPPLIER} {words.REMARK} {words.DATE} {words.FORECAST} weekday hour
holiday weather temperature rain season stock inventory line index row pos position country city territory address
salesperson rep seller cashier employee carrier shipping priority lot batch serial amount"""
_NO_QUANTITY = f"""{words.MONEY} {words.IDENTIFIER} {words.PLACE} {words.SUPPLIER} {words.PAYMENT} {words.DATE}
{words.FORECAST} weight kg length width height barcode ean upc gtin bin pos position min max minimum maximum reorder rop
safety level point abc class category group rank"""
_SURELY_QUANTITY = "quantity qty units menge"
_ROLES = {"if they are returns that are still to be taken off": "returns"}
_FEWEST_PAIRS = 3  # for two places that are equal, which may be chance


def question_sales(
    sheet: Sheet,
    columns: Columns,
    layout: Layout,
    understood: list[int],
    ledger: Ledger,
    unit: str,
    dates: Ints,
    mark: str,
    notes: list[str],
) -> None:
    """Asks about each remaining column that could change an order. `dates` has each row's date, counted in the
    `unit`."""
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
    part = replace(sheet, cells=sheet.cells.iloc[sample.index])
    sold = part.numbers(columns.quantity or 0, mark)
    for column in suspects:
        cells = sheet.cells[column].to_numpy()
        if all((cells[rows] == cells[rows[0]]).all() for rows in groups):
            continue
        seen = sample.assign(value=cells[sample.index])
        is_short = seen.value.nunique() <= _COUNTABLE
        counts = Counter(pd.Series(cells[ledger.counted]).value_counts().to_dict() if is_short else seen.value)
        if len(counts) == seen.value.nunique() and (_follows(seen, sheet, settled) or _is_of_the_date(seen, unit)):
            continue
        is_numeric = np.mean([is_number(text.rstrip("%")) for text in _filled(counts)[:500]] or 0) >= _NEARLY_ALL
        if is_numeric and (_is_price(counts, seen, sold) or _is_amount_or_its_price(part, column, sold, mark)):
            continue
        if has_few_kinds(counts) or _fills_each_period(seen) or _has_variants(seen):
            notes.append(_about_kinds(sheet, column, columns.keys, counts))
        elif seeks_items and _looks_like_items(seen):
            choices = {"if it does": flag("role", sheet, column, "item"), "if not": flag("ignore", sheet, column)}
            notes.append(question(f"{sheet.name(column)} may name the items, as {_counted(counts)}", choices))
        elif is_numeric and holds_quantities(part, column, sold, mark) and not only_rises(_filled(seen.value)):
            notes.append(about_quantities(part, column, "the sales", _ROLES))
        elif has_several_prefixes([*seen.value, *cells[:: -(-len(cells) // _SAMPLE)]]):
            kinds = sheet.mapped(column, pattern, object)
            if len(set(kinds[ledger.units > 0]) - {""}) > 1:  # negative lines are subtracted as they are
                notes.append(_about_kinds(sheet, column, [], Counter(kinds)))


def _is_harmless(header: str, seeks_items: bool) -> bool:
    """Returns whether the header shows that the column cannot matter. A "price" cannot, but a "price type" may."""
    sorts_customers = words.has(header, words.CUSTOMER) and words.has(header, f"{words.KIND} segment group")
    if sorts_customers or words.is_about(header, f"{words.CUSTOMER} {words.PAYMENT}"):
        return True
    if words.has(header, words.KIND) and not words.is_only(header, "state"):
        return False
    if words.has(header, words.DESCRIPTION) or words.is_only(header, words.ITEM):
        return not seeks_items or words.has(header, f"{words.SUPPLIER} {words.PLACE}")
    return words.is_about(header, _HARMLESS)


def _sample(groups: list[Ints], dates: Ints) -> pd.DataFrame:
    """Returns the first rows of some items, under their numbers."""
    some = groups[:: -(-len(groups) // 500)]
    parts = [rows[: _SAMPLE // len(some)] for rows in some]
    rows = np.concatenate(parts)
    return pd.DataFrame({"item": np.repeat(np.arange(len(parts)), list(map(len, parts))), "date": dates[rows]}, rows)


def _filled(texts: Iterable[str]) -> list[str]:
    return [text for text in texts if not is_missing(text)]


def _is_price(counts: Counter[str], seen: pd.DataFrame, sold: Floats) -> bool:
    """Returns whether a column of numbers holds neither codes for kinds, nor factors between units, nor quantities."""
    texts = _filled(counts)
    value_of = {text: read_number(text.rstrip("%"), ".") or read_number(text.rstrip("%"), ",") or 0.0 for text in texts}
    ones = sum(counts[text] for text in texts if value_of[text] == 1)
    if ones > 0.2 * sum(counts[text] for text in texts):
        return False
    has_cents = any(value % 1 for value in value_of.values())
    if has_cents and not (sold % 1 > 0).any():
        return True
    own = seen.value.map(value_of).groupby(seen.item)
    are_round = all(value % 10 in (0, 5, 8, 9) for value in value_of.values()) and not _are_tens(value_of.values())
    differ_by_item = own.ngroups > 1 and own.min().nunique() > own.ngroups / 2 and own.min().median() >= 10
    widths = own.max() / own.min()
    return bool(
        (has_cents or are_round or differ_by_item) and widths.min() > 0 and not widths[widths > 1].median() >= 2
    )


def _is_amount_or_its_price(part: Sheet, column: int, sold: Floats, mark: str) -> bool:
    """Returns whether it is an amount that equals a price times the quantity `sold`, or the price in such a product."""
    own = part.numbers(column, mark)
    telling = (own > 0) & (sold > 1)
    if np.count_nonzero(telling) <= FEW_KINDS:
        return False
    unit_prices = (own[telling] / sold[telling]).round(6)
    if np.median(unit_prices) > 1.5 and len(set(unit_prices)) <= FEW_KINDS < len(set(own[telling])):
        return True
    others = [part.numbers(other, mark) for other in part.cells if other != column]
    pairs = [pair for other in others for pair in ((other * sold, own), (own * sold, other))]
    return any(np.isclose(product, amount, rtol=0.01)[telling].mean() > _NEARLY_ALL for product, amount in pairs)


def _are_tens(values: Collection[float]) -> bool:
    """Returns whether the values look like status codes, which many systems number 10, 20, 90."""
    return min(values) < 10 or all(value < 100 and value % 10 == 0 for value in values)


def _follows(seen: pd.DataFrame, sheet: Sheet, settled: list[int]) -> bool:
    """Returns whether a settled column says the same, as a factor says the unit."""
    for column in settled:
        groups = seen.value.groupby([seen.item, sheet.cells[column].to_numpy()[seen.index]])
        if groups.ngroups < len(seen) / 4 and groups.nunique().max() == 1:
            return True
    return False


def _is_of_the_date(seen: pd.DataFrame, unit: str) -> bool:
    """Returns whether it only names the weekday, the month or the like."""
    if unit not in ("day", "week", "month") or seen.groupby("date").value.nunique().max() > 1:
        return False
    if all(spells_date(text) or re.fullmatch(r"(19|20)\d\d", text) for text in seen.value.unique()):
        return True
    dates = seen.date.to_numpy()
    months = convert("day", 7 * dates + 1, "month") if unit == "week" else convert(unit, dates, "month")
    cycles = [dates % 7] if unit == "day" else []
    if np.ptp(months) >= 18 or seen.value.nunique() == len(set(months % 12)) > 3:
        cycles.append(months % 12)
    return any(seen.value.groupby(cycle).nunique().max() == 1 for cycle in cycles)


def has_few_kinds(counts: Counter[str]) -> bool:
    """Returns whether the values sort the rows into a few kinds. Remarks do not: they are long, or seldom recur."""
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


def has_several_prefixes(texts: Iterable[str]) -> bool:
    """Returns whether they are numbers of documents of a few kinds, as "INV-1" and "CN-1" are."""
    filled = [text for text in _filled(set(texts)) if not re.search(r"\d:\d\d", text)]
    kinds = set(map(pattern, filled))
    are_numbers = all("*" in kind and len(kind.split()) <= 2 for kind in kinds)
    return (
        are_numbers and 1 < len(kinds) <= FEW_KINDS and not all(spells_date(text) or is_number(text) for text in filled)
    )


def _fills_each_period(seen: pd.DataFrame) -> bool:
    """Returns whether each period has one row of nearly every value, as with measures or places."""
    rows = seen.groupby(["item", "date"]).size().groupby("item").median()
    values = seen.groupby("item").value.nunique()
    return bool(
        not seen.duplicated().any() and ((rows >= 0.8 * values) & (rows > 1)).mean() > 0.5 and seen.date.nunique() > 3
    )


def _looks_like_items(seen: pd.DataFrame) -> bool:
    """Returns whether most rows have a name or a code that recurs on several dates, in turn with others."""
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
    """Returns whether it divides the items more finely, as sizes' own codes do."""
    return bool(seen.item.nunique() > 1 and seen.groupby("value").item.nunique().max() == 1 and _looks_like_items(seen))


def _counted(counts: Counter[str]) -> str:
    return listed([f"{quoted(text)} ({count:,})" for text, count in counts.most_common()])


def _about_kinds(sheet: Sheet, column: int, keys: list[int], counts: Counter[str]) -> Question:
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
    if all(map(is_number, _filled(counts))):
        choices["if it holds returned units"] = flag("role", sheet, column, "returns")
    choices["if all are sales"] = flag("ignore", sheet, column)
    return question(f"{sheet.name(column)} splits an item's rows into {_counted(counts)}", choices)


def _note_places(sheet: Sheet, columns: Columns, places: list[int], ledger: Ledger, notes: list[str]) -> None:
    if several := [column for column in places if sheet.cells[column][ledger.counted].nunique() > 1]:
        apart = ",".join(sheet.headers[column] or str(column + 1) for column in (*columns.keys, several[0]))
        notes.append(
            f"added up rows that differ in {', '.join(map(sheet.name, several))}; "
            f"--item-column {apart!r} keeps them apart"
        )


def holds_quantities(sheet: Sheet, column: int, beside: Floats, mark: str) -> bool:
    """Returns whether its numbers could be in the unit of those `beside` it, and are not all 0. Prices and codes could
    not."""
    header = sheet.headers[column]
    if words.is_about(header, _NO_QUANTITY) and not words.has(header, f"{_SURELY_QUANTITY} {words.KIND} order orders"):
        return False
    texts = [text for text in sheet.cells[column] if not is_missing(text)]
    values = sheet.numbers(column, mark)
    values = np.abs(values[~np.isnan(values)])
    if len(values) <= len(texts) / 2 or not values.any():
        return False
    if words.is_about(header, words.IDENTIFIER) and not words.has(header, f"{_SURELY_QUANTITY} {words.KIND}"):
        return False
    known = np.abs(beside[~np.isnan(beside)])
    are_prices = (values % 1).any() and not (known % 1).any() and np.mean(values == 1) < 0.2
    are_large = values[values > 0].min() > max(1000, 20 * known.max(initial=0))
    are_codes = any(re.fullmatch(r"0\d+", text) for text in texts) or (
        values.min() >= 1000 and np.ptp(values) < values.min() / 20 and values.min() > known.max(initial=0)
    )
    return not (are_prices or are_large or are_codes)


def about_quantities(sheet: Sheet, column: int, beside: str, roles: dict[str, str]) -> Question:
    """Returns the question on a column of quantities. `roles` are those that it might have, by what they would mean."""
    values = shown(_filled(sheet.cells[column].unique()))
    choices = {case: flag("role", sheet, column, role) for case, role in roles.items()}
    choices["if it does not matter"] = flag("ignore", sheet, column)
    return question(f"{sheet.name(column)} holds quantities beside {beside}, such as {values}", choices)


def question_subtotal(sheet: Sheet, column: int, rows: Ints, groups: Ints, units: Floats, notes: list[str]) -> None:
    """Asks about a place whose units equal the sum of the other places, which suggests a total. A group is one item or
    date."""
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
