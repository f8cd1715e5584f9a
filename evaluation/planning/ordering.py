"""`order`: from a sales file and an item file to today's order list."""

import contextlib
import datetime
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

from corrlot_env import checks
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.reading import words
from corrlot_env.data.reading.item_file import read_items
from corrlot_env.data.reading.layout import Layout
from corrlot_env.data.reading.open_orders import Delivery, OpenOrders, When, read_open_orders
from corrlot_env.data.reading.remarks import ReadingWarning, notes_and_doubts
from corrlot_env.data.reading.remarks import listed as named_few
from corrlot_env.data.reading.series import Series
from corrlot_env.data.reading.spans import Span, read_span

from .. import workers
from ..progress import Progress
from .advice import Advice, advise
from .fill_rate import checked_fill_rate
from .order_list import OrderList
from .today import read_today

UNNAMED = "item"  # the one item of a file with no item column
_FEW = 8  # items, which are done sooner than workers start


class _Task(NamedTuple):
    key: str
    series: Series
    defaults: dict[str, Any]
    row: dict[str, Any]
    deliveries: list[Delivery] | None
    today: When | None

    def work(self) -> dict[str, Any]:
        return asdict(advise(self.series, self.defaults, self.row, self.deliveries, self.today))


def order(
    data: Any,
    items: Any = None,
    *,
    fill_rate: float | None = None,
    item: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    open_orders: Any = None,
    today: datetime.date | str | int | None = None,
    **keywords: Any,
) -> OrderList:
    """Fits each item of a sales history, and finds what its best policy orders today.

    Args:
        data: as for `fit`.
        items: a file or DataFrame with the column item, and any of on_hand, on_order, lead_time, fixed_cost,
            holding_cost, unit_cost, penalty_cost, fill_rate, min_order, pack_size, description and supplier.
        fill_rate: the share of demand to meet from stock, in place of `penalty_cost`.
        item: only this one.
        jobs, scheduler: as for `run_study`.
        progress: show progress on standard error.
        open_orders: a file or DataFrame with the columns item, quantity and due.
        today: by default, the day after the sales end.
        keywords: those of `fit`, and `min_order` and `pack_size`, for each item whose own cell is blank. The
            default `horizon` is the lead time and about three order cycles. `lead_time` may have a unit: "14 days".

    Returns:
        An `OrderList`.

    >>> orders = order([100, 120, 90, 110] * 6, fixed_cost=0, holding_cost=1, penalty_cost=9, pack_size=25)
    >>> orders["item"].order
    100.0
    """
    keywords = {key: value for key, value in keywords.items() if value is not None}
    if isinstance(keywords.get("lead_time"), str):
        keywords["lead_time"] = _lead_time(keywords["lead_time"])
    day = None if today is None else read_today(today, keywords.get("date_order"))
    defaults = keywords | ({} if fill_rate is None else {"fill_rate": checked_fill_rate(fill_rate)})
    _check(defaults, items is None, jobs, scheduler)
    reading = {field.name: keywords[field.name] for field in fields(Layout) if field.name in keywords}
    listed = None if items is None else read_items(items, Layout(**reading))
    by_place = bool(listed and listed.places)
    apart = by_place or "," in (Layout(**reading).item_column or "")
    coming = None if open_orders is None else read_open_orders(open_orders, Layout(**reading), apart)
    shared = {key: keywords[key] for key in ("season", "model") if key in keywords}
    fitter = Fitter(1, fixed_cost=0, holding_cost=1, penalty_cost=1, **shared, **reading, by_place=by_place)
    with Progress(progress) as bar:
        bar.show("reading", 0, None)
        sales = fitter.read(data)
        names = [*(listed or coming).rows] if listed or coming else []  # type: ignore[union-attr]
        lone = names[0] if len(names) == 1 else UNNAMED
        named = {lone if name is None else name: series for name, series in sales.items()}
        rows, failures = _matched(list(named), listed.rows) if listed else ({name: {} for name in named}, {})
        remarks = [*(listed.notes if listed else ()), *(coming.notes if coming else ())]
        deliveries = _deliveries(list(named), coming, remarks) if coming else {}
        remarks, doubts = map(list, notes_and_doubts(remarks))
        if item is not None:
            if str(item) not in named:
                raise checks.unknown("item", item, list(named)[:1000])
            rows, failures = (
                {name: value for name, value in part.items() if name == str(item)} for part in (rows, failures)
            )
        tasks = []
        advice = dict[str, Advice]()
        for name, row in rows.items():
            series: Any = named[name]
            due = deliveries.get(name, [] if coming else None)
            if fault := next((part for part in (series, row, due) if isinstance(part, ValueError)), None):
                failures[name] = str(fault)
            else:
                series = replace(series, warnings=(*series.warnings, *doubts))
                tasks.append(_Task(name, series, defaults, row, due, day))
        if scheduler:
            outcomes = workers.run_on_cluster(iter(tasks), scheduler, bar)
        else:
            outcomes = workers.run_locally(iter(tasks), jobs or (1 if len(tasks) <= _FEW else None))
        with contextlib.closing(outcomes):
            for done, (name, record) in enumerate(outcomes, 1):
                bar.show("items", done, len(tasks))
                if "error" in record:
                    failures[name] = record["error"]
                else:
                    advice[name] = Advice(**record)
    notes = [
        note
        for series in sales.values()
        if isinstance(series, Series)
        for note in series.notes
        if not note[0].isdecimal()
    ]
    filled = any(
        note[0].isdecimal() for series in sales.values() if isinstance(series, Series) for note in series.notes
    )
    notes += [f"some periods were missing; applied --missing {keywords.get('missing', 'zero')}"] * filled
    return OrderList(advice, failures, tuple(dict.fromkeys([*notes, *remarks])))


def _lead_time(text: str) -> Span:
    span = read_span(text.strip())
    if span is None:
        raise ValueError(f'lead_time must be a number of periods, or have a unit, as "14 days" has; got {text!r}')
    return span


def _deliveries(names: list[str], coming: OpenOrders, remarks: list[str]) -> dict[str, Any]:
    found, _ = _matched(names, coming.rows)
    used = set(map(id, found.values()))
    if strangers := [repr(name) for name, due in coming.rows.items() if id(due) not in used]:
        remarks.append(
            ReadingWarning(f"the open orders of {named_few(strangers)} match no item of the sales, and were not used")
        )
    return found


def _check(defaults: dict[str, Any], complete: bool, jobs: int | None, scheduler: str | None) -> None:
    """Refuses at once what would fail for every item."""
    if jobs is not None and checks.whole("jobs", jobs, 1) and scheduler:
        raise ValueError("give jobs or a scheduler, not both")
    if defaults.keys() >= {"fill_rate", "penalty_cost"}:
        raise ValueError("give penalty_cost or fill_rate, not both")
    if complete and not defaults.keys() & {"fill_rate", "penalty_cost"}:
        raise ValueError("give penalty_cost or fill_rate, as a flag or in an item file")
    keywords: dict[str, Any] = (
        {"penalty_cost": 1} | ({} if complete else {"fixed_cost": 0, "holding_cost": 1}) | defaults
    )
    for name in ("min_order", "pack_size", "fill_rate"):
        checks.number(name, keywords.pop(name, 0.0))
    lead = keywords.pop("lead_time", 0)
    checks.number("lead_time", lead.amount if isinstance(lead, Span) else lead)
    pipeline = keywords.pop("initial_pipeline", None)
    if pipeline is not None and not isinstance(lead, Span):
        keywords |= {"lead_time": lead, "initial_pipeline": pipeline}
    sizes = [len(value) for name, value in keywords.items() if name.endswith("_cost") and hasattr(value, "__len__")]
    Fitter(keywords.pop("horizon", max(sizes, default=12)), **keywords)


def _matched(names: list[str], rows: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Each item's row, and the items that only one file has. Letter case and a code's leading zeros may differ."""

    def loose(name: str) -> str:
        return words.fold(name).lstrip("0")

    spare = dict[str, list[str]]()
    unmatched = dict[str, list[str]]()
    for among, others, found in ((rows, set(names), spare), (names, rows, unmatched)):
        for name in (name for name in among if name not in others):
            found.setdefault(loose(name), []).append(name)
    pairs = {name: name for name in names if name in rows}
    pairs |= {mine[0]: spare[key][0] for key, mine in unmatched.items() if len(mine) == len(spare.get(key, ())) == 1}
    used = set(pairs.values())
    failures = {name: "it is in the sales, but not in the item file" for name in names if name not in pairs}
    failures |= {name: "it is in the item file, but has no sales history" for name in rows if name not in used}
    return {name: rows[theirs] for name, theirs in pairs.items()}, failures
