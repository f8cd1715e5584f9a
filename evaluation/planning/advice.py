"""What to order today, for one item."""

import datetime
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.checks import Floats
from corrlot_env.data.reading.series import Series
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of
from policies.dp import solve

from .bundles import fit_in_bundles
from .fill_rate import checked_fill_rate, expected_fill_rate, with_fill_rate

# Beyond the lead time.
_SHORTEST_HORIZON = 12
_LONGEST_HORIZON = 60
_MOST_CANDIDATES = 400
When = datetime.date | int


@dataclass(frozen=True)
class Advice:
    """One line of an order list. Dates are periods' first days, or their numbers if the sales have no dates.

    Attributes:
        order: what to order now.
        reorder_point, order_up_to: the best policy orders at or below this stock on hand and on order, and up to
            that, before packs and minimum. None if it would not order now at any stock, or has no such form.
        fill_rate: expected, from the order's arrival to the end of the horizon.
        penalty_cost: as given, or as found for the fill rate.
        runs_out: when the stock on hand and on order is expected to be gone; None if not within the horizon.
        slack: the periods that it lasts, less the lead time. The least is the most urgent.
    """

    order: float
    reorder_point: float | None
    order_up_to: float | None
    fill_rate: float
    forecast: tuple[float, ...]
    model: str
    warnings: tuple[str, ...]
    penalty_cost: float
    on_hand: float
    on_order: float
    order_date: When
    arrives: When
    runs_out: When | None
    slack: float
    coverage: dict[str, float] | None


def advise(series: Series, defaults: dict[str, Any], row: dict[str, float]) -> Advice:
    """`defaults` are the keywords of `order`, and `row` the item's filled cells."""
    if row.keys() >= {"penalty_cost", "fill_rate"}:
        raise ValueError("the item file gives it both penalty_cost and fill_rate; keep one")
    keywords: dict[str, Any] = {
        key: value for key, value in defaults.items() if key != "fill_rate" or "penalty_cost" not in row
    } | row
    target = keywords.pop("fill_rate", None)
    least = keywords.pop("min_order", 0.0)
    pack = keywords.pop("pack_size", 0.0)
    least = checks.number("min_order", least)
    pack = checks.number("pack_size", pack)
    if target is not None:
        target = checked_fill_rate(target)
        keywords["penalty_cost"] = 1.0
    for name in ("fixed_cost", "holding_cost", "penalty_cost"):
        if name not in keywords:
            wanted = "penalty_cost or fill_rate" if name == "penalty_cost" else name
            raise ValueError(f"it has no {wanted}; give that in the item file, or as a flag")
    on_hand, on_order = _take_stock(keywords)
    keywords.setdefault("horizon", _horizon(series, keywords))
    fit, bundle = fit_in_bundles(series, keywords)
    problem = fit.problem
    cautions = list(fit.warnings)
    if problem.lead_time >= problem.horizon:
        raise ValueError(f"the lead time, {problem.lead_time}, must be shorter than the horizon, {problem.horizon}")
    forecast = bundle * problem.process.mean
    whole = (problem.process.whole and bundle == 1) or not (series.demand % 1).any()
    if target is not None:
        problem = with_fill_rate(problem, target)
    order = _cheapest(problem, least, pack or float(whole), bundle)
    fill_rate = expected_fill_rate(problem, order / bundle)
    if target is not None and fill_rate < target - 0.02 and forecast.any():
        cautions.append(
            f"the expected fill rate is {fill_rate:.1%}: more stock does not pay at this demand, pack or minimum"
        )

    needed = np.append(0.0, np.cumsum(forecast))
    stock = on_hand + on_order
    today = len(series.demand) + series.skipped
    lasts = (
        math.inf
        if stock >= needed[-1]
        else float(np.interp(stock, needed, np.arange(len(needed))))
        if stock > 0
        else 0.0
    )
    date = series.calendar.date
    return Advice(
        order, *_levels(problem, bundle), fill_rate, tuple(forecast.tolist()), fit.description, tuple(cautions),
        float(np.mean(problem.penalty_cost)) / bundle, on_hand, on_order, date(today), date(today + problem.lead_time),
        None if math.isinf(lasts) else date(today + int(lasts)), lasts - problem.lead_time, fit.details.get("coverage"),
    )  # fmt: skip


def _take_stock(keywords: dict[str, Any]) -> tuple[float, float]:
    """Turns the stock into a problem's keywords. What is on order is taken to arrive just before a new order."""
    lead = keywords.get("lead_time", 0)
    keywords["lead_time"] = lead = checks.whole(
        "lead_time, in periods,", int(lead) if float(lead).is_integer() else lead, 0
    )
    on_hand = checks.number("on_hand", keywords.pop("on_hand", keywords.get("initial_inventory", 0.0)), signed=True)
    pipeline = list(keywords.get("initial_pipeline", ()))
    on_order = checks.number("on_order", keywords.get("on_order", sum(pipeline)))
    if keywords.pop("on_order", None) is not None or len(pipeline) != lead:
        pipeline = [0.0] * (lead - 1) + [on_order]
    keywords.update(initial_inventory=on_hand + on_order * (not lead), initial_pipeline=pipeline if lead else None)
    return on_hand, on_order


def _horizon(series: Series, keywords: dict[str, Any]) -> int:
    """The lead time and about three order cycles, so that the end has little say in today's order."""
    costs = [keywords.get(f"{name}_cost", 0.0) for name in ("fixed", "holding", "penalty", "unit")]
    if any(map(np.ndim, costs)):
        return max(map(np.size, costs))
    weight = float(costs[1] * series.demand[-24:].mean())
    cycle = math.sqrt(2 * max(costs[0], 0.0) / weight) if weight > 0 else 0.0
    # A forecast for slow items says little about the years ahead, and stock for them is easily left over.
    longest = _LONGEST_HORIZON if series.calendar.unit in ("day", "week") else 2 * _SHORTEST_HORIZON
    return int(keywords["lead_time"] + np.clip(math.ceil(3 * cycle), _SHORTEST_HORIZON, longest))


def _cheapest(problem: Problem, least: float, pack: float, bundle: float) -> float:
    """Of 0 and the quantities allowed. The cost has a dip for each period covered, so many are priced.

    The problem counts in bundles of `bundle` units, and all else in units.
    """
    solution = solve(problem)
    best = round(bundle * float(solution.orders(0, State.opening(problem)).clip(0, problem.capacity)[0]), 9)
    if best == 0 or (best >= least and not (pack and best % pack)):
        return best
    step = pack or max(best, least) / 100
    top = 2 * max(best, least)
    start = math.ceil(max(least, pack) / pack - 1e-9) * pack if pack else least
    steps = np.append(
        np.linspace(0, max(top - start, 0) / step + 1, _MOST_CANDIDATES), (best - start) / step + np.arange(2)
    )
    allowed: Floats = start + step * np.unique(np.floor(steps).clip(0))
    allowed = np.append(0.0, allowed[allowed <= bundle * (problem.capacity or math.inf)])
    orders = dynamics_of(problem).placed(0, allowed / bundle)
    _, regrets = solution.regrets(0, State.opening(problem, len(allowed)), orders)
    return round(float(allowed[regrets.argmin()]), 9)


def _levels(problem: Problem, bundle: float) -> tuple[float | None, float | None]:
    if problem.capacity is not None:
        return None, None
    try:
        with warnings.catch_warnings(action="ignore"):
            low, high = solve(problem).levels(0, State.opening(problem))
    except ValueError:
        return None, None
    return (bundle * float(low), bundle * float(high)) if math.isfinite(low) else (None, None)
