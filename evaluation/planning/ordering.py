"""`order`: from a sales file and an item file to today's order list."""

import contextlib
import datetime
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from corrlot_env import checks
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.reading.answers import with_saved_answers
from corrlot_env.data.reading.calendars import Span, read_span
from corrlot_env.data.reading.dates import When
from corrlot_env.data.reading.open_orders import Delivery
from corrlot_env.data.reading.series import Series
from corrlot_env.files import check_output

from .. import workers
from ..progress import Progress
from .advice import Advice, advise
from .files import Files
from .fill_rate import checked_fill_rate
from .order_list import ASSUMED, OrderList
from .today import read_today

_WITHOUT_ITEMS = {"initial_inventory": f"{ASSUMED} no stock", "lead_time": f"{ASSUMED} a lead time of 0"}
_FEW = 8  # items, which are done sooner than workers start


class _ItemTask(NamedTuple):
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
    answers: str | os.PathLike[str] | None = None,
    save_answers: str | os.PathLike[str] | None = None,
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
        today: by default, the day after the sales end. It is required with a stock, if they ended over two periods ago.
        answers: a file of saved answers on how to read the files.
        save_answers: where to save those, with the ones given now. Only the file `answers` is ever replaced.
        keywords: those of `fit`, `items_sheet`, `open_orders_sheet`, `min_order` and `pack_size`. An item's own
            cell overrides them. The default `horizon` is the lead time and about three order cycles.
            `lead_time` may have a unit: "14 days".

    Returns:
        An `OrderList`. An item whose order is in doubt is among its `failures`.

    Raises:
        ValueError: with every question that could change all the orders, and the flags that would settle each. A
            flag such as `--drop status=Void` is the keyword `drop="status=Void"`.

    >>> orders = order([100, 120, 90, 110] * 6, fixed_cost=0, holding_cost=1, penalty_cost=9, pack_size=25)
    >>> orders["item"].order
    100.0
    """
    keywords = with_saved_answers(keywords | {"answers": answers})
    keywords = {key: value for key, value in keywords.items() if value is not None}
    if isinstance(keywords.get("lead_time"), str):
        keywords["lead_time"] = _lead_time(keywords["lead_time"])
    day = None if today is None else read_today(today, keywords.get("date_order"))
    defaults = keywords | ({} if fill_rate is None else {"fill_rate": checked_fill_rate(fill_rate)})
    _check(defaults, items is None, jobs, scheduler)
    replaces = save_answers is not None and _may_replace(Path(save_answers), answers)
    with Progress(progress) as bar:
        bar.show("reading", 0, None)
        has_stock = items is not None or open_orders is not None or "initial_inventory" in keywords
        files = Files(data, items, open_orders, keywords, needs_today=has_stock and today is None)
        if save_answers is not None:
            files.save_answers(save_answers, replaces)
        inputs, failures = files.of_items(item)
        tasks = [_ItemTask(name, series, defaults, row, due, day) for name, (series, row, due) in inputs.items()]
        advice = dict[str, Advice]()
        if scheduler:
            outcomes = workers.run_on_cluster(iter(tasks), scheduler, bar)
        else:
            outcomes = workers.run_locally(iter(tasks), jobs or (1 if len(tasks) <= _FEW else workers.cores()))
        with contextlib.closing(outcomes):
            for done, (name, record) in enumerate(outcomes, 1):
                bar.show("items", done, len(tasks))
                if "error" in record:
                    failures[name] = record["error"]
                else:
                    advice[name] = Advice(**record)
    assumed = [text for key, text in _WITHOUT_ITEMS.items() if items is None and key not in keywords]
    return OrderList(advice, failures, (*files.notes(), *assumed), files.reconciliation(advice))


def _may_replace(path: Path, answers: str | os.PathLike[str] | None) -> bool:
    replaces = answers is not None and path.exists() and path.samefile(answers)
    if path.is_file() and not replaces:
        raise FileExistsError(
            f"{path} already exists; choose another name, or add to it by also giving it as --answers"
        )
    check_output(path, replaces)
    return replaces


def _lead_time(text: str) -> Span:
    span = read_span(text.strip())
    if span is None:
        raise ValueError(f'lead_time must be a number of periods, or have a unit, as "14 days" has; got {text!r}')
    return span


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
