"""What to order today for one item, and whether that is plausible beside its recent sales."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.checks import Floats
from corrlot_env.data.fitting.api import Fit
from corrlot_env.data.reading.calendars import Span
from corrlot_env.data.reading.dates import When
from corrlot_env.data.reading.open_orders import Delivery
from corrlot_env.data.reading.series import Series
from corrlot_env.observations import State
from policies.dp import solve

from .bundles import coarsened, fit_in_bundles, with_stock
from .fill_rate import checked_fill_rate, expected_fill_rate, with_fill_rate
from .today import Supply, supply_of, up_to, without_present_stock_out

# Beyond the lead time.
_SHORTEST_HORIZON = 12
_LONGEST_HORIZON = 60
_MOST_CANDIDATES = 400
_RECENT = {"day": 28, "week": 13}  # periods; in any other unit, 6
_YEAR = {"day": 364, "week": 52, "month": 12, "quarter": 4, "year": 1}
_FEWEST_SALES = 5  # in the recent periods, which for a slow item reach back up to a year
_FAR = 2.0


@dataclass(frozen=True)
class Advice:
    """One line of an order list. Dates are periods' numbers if the sales have no dates.

    Attributes:
        order: what to order now.
        reorder_point, order_up_to: the best policy orders at or below this stock on hand and on order, and up to
            that, before packs and minimum. None if it would not order now at any stock, or has no such form.
        fill_rate: expected, from the order's arrival to the end of the horizon.
        penalty_cost: as given, or as found for the fill rate.
        runs_out: when the stock on hand and on order is expected to be gone; None if not within the horizon.
        slack: the periods that it lasts, less the lead time. The least is the most urgent.
        recent_sales: a period, over the last 28 days, 13 weeks or 6 other periods; for a slow item, up to a year.
        covers: the periods of forecast demand that the order itself would meet.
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
    recent_sales: float = math.nan
    covers: float = math.nan
    description: str = ""
    supplier: str = ""


def advise(
    series: Series,
    defaults: dict[str, Any],
    row: dict[str, Any],
    deliveries: Sequence[Delivery] | None = None,
    today: When | None = None,
) -> Advice:
    """Returns one item's advice. `defaults` are the keywords of `order`, and `row` has the item's filled cells."""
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
    labels = {name: keywords.pop(name, series.labels.get(name, "")) for name in ("description", "supplier")}
    series, today = up_to(series, today)
    if keywords.get("on_hand", 1) <= 0:
        series = without_present_stock_out(series)
    calendar, _ = series.timetable
    supply = supply_of(keywords, deliveries, calendar, today)
    keywords.setdefault("horizon", _horizon(series, keywords, supply.lead))
    terms = _OrderTerms(target, least, pack)
    horizon = keywords["horizon"]
    if supply.lead >= horizon:
        raise ValueError(f"the lead time, {supply.lead}, must be shorter than the horizon, {horizon}")
    plan = _plan(series, keywords, supply, terms)
    order = plan.order
    for due in (period for period in supply.later if period < horizon):  # stock must last until each of these
        priced: dict[str, Any] = keywords | {"penalty_cost": plan.penalty_cost, "horizon": due}
        shorter = {
            key: value[:due] if key.endswith("_cost") and np.ndim(value) else value for key, value in priced.items()
        }
        order = max(order, _plan(series, shorter, supply, terms._replace(fill_rate=None)).order)

    forecast = plan.forecast
    stock = supply.on_hand + supply.on_order
    cautions = [*plan.fit.warnings, *supply.warnings]
    if target is not None and plan.fill_rate < target - 0.02 and forecast.any():
        cautions.append(
            f"the expected fill rate is {plan.fill_rate:.1%}: more stock does not pay at this demand, pack or minimum"
        )
    recent = recent_sales(series).mean
    holding = float(np.mean(keywords["holding_cost"]))
    batch = math.sqrt(2 * np.mean(keywords["fixed_cost"]) * max(recent, 0.0) / holding) if holding else math.inf
    cautions += why_implausible(series, order, stock, forecast, supply.lead, max(batch, least, pack))
    lasts = periods_covered(stock, forecast) if stock < forecast.sum() else math.inf
    for due in supply.later:  # it may run out before a late delivery
        before = periods_covered(stock - sum(quantity for t, quantity in supply.due.items() if t >= due), forecast)
        lasts = min(lasts, before) if before < due else lasts
    reorder_point, order_up_to = plan.levels
    return Advice(
        order=order,
        reorder_point=reorder_point,
        order_up_to=order_up_to,
        fill_rate=plan.fill_rate,
        forecast=tuple(forecast.tolist()),
        model=plan.fit.description,
        warnings=tuple(cautions),
        penalty_cost=plan.penalty_cost,
        on_hand=supply.on_hand,
        on_order=supply.on_order,
        order_date=today,
        arrives=supply.arrives,
        runs_out=None if math.isinf(lasts) else Span(int(lasts)).end(calendar, today),
        slack=lasts - supply.lead + supply.slack,
        coverage=plan.fit.details.get("coverage"),
        recent_sales=recent,
        covers=periods_covered(stock + order, forecast) - periods_covered(stock, forecast) if order else 0.0,
        **labels,
    )


class _OrderTerms(NamedTuple):
    fill_rate: float | None
    min_order: float
    pack_size: float


class _ItemPlan(NamedTuple):
    """One item's order and levels, in units, even where the problem behind them counts in bundles."""

    fit: Fit
    forecast: Floats
    order: float
    levels: tuple[float | None, float | None]
    fill_rate: float
    penalty_cost: float


def _plan(series: Series, keywords: dict[str, Any], supply: Supply, terms: _OrderTerms) -> _ItemPlan:
    """Fits and solves one item's problem. Its lead time is too long by `supply.slack` periods, whose demand counts as
    stock."""
    keywords = keywords | supply.keywords(keywords["horizon"])
    stock = {name: keywords.pop(name) for name in ("initial_inventory", "initial_pipeline")}
    fit, bundle = fit_in_bundles(series, keywords)
    forecast = bundle * fit.problem.process.mean
    whole = (fit.problem.process.whole and bundle == 1) or not (series.demand % 1).any()
    problem, coarser = coarsened(fit.problem, whole)
    bundle *= coarser
    spare = supply.slack * forecast[problem.lead_time]
    if problem.lost_sales and problem.lead_time and (late := supply.not_before_the_order(problem.horizon)):
        # The problem has these arrive a period before the order, where they would be sold. In truth they are not.
        stock["initial_pipeline"][-1] += _last_shortage(forecast, late, **stock)
    problem = with_stock(problem, bundle, spare, **stock)
    if terms.fill_rate is not None:
        problem = with_fill_rate(problem, terms.fill_rate)
    order = _cheapest(problem, terms.min_order, terms.pack_size or float(whole), bundle)
    low, high = (None if level is None else level - spare for level in _levels(problem, bundle))
    fill_rate = expected_fill_rate(problem, order / bundle)
    return _ItemPlan(fit, forecast, order, (low, high), fill_rate, float(np.mean(problem.penalty_cost)) / bundle)


def _last_shortage(forecast: Floats, late: float, initial_inventory: float, initial_pipeline: list[float]) -> float:
    """Returns the sales lost in the last period of the lead time, if demand is as forecast and `late` has not come."""
    stock = initial_inventory
    for delivery, demand in zip(initial_pipeline, forecast):
        stock = max(stock, 0.0) + delivery - demand
    return max(late - stock, 0.0)


def _horizon(series: Series, keywords: dict[str, Any], lead: int) -> int:
    """Returns the lead time plus about three order cycles, so that the end has little effect on today's order."""
    costs = [keywords.get(f"{name}_cost", 0.0) for name in ("fixed", "holding", "penalty", "unit")]
    if any(map(np.ndim, costs)):
        return max(map(np.size, costs))
    weight = float(costs[1] * series.demand[-24:].mean())
    cycle = math.sqrt(2 * max(costs[0], 0.0) / weight) if weight > 0 else 0.0
    # A forecast for slow items says little about the years ahead, and stock for them is easily left over.
    longest = _LONGEST_HORIZON if series.calendar.unit in ("day", "week") else 2 * _SHORTEST_HORIZON
    return int(lead + np.clip(math.ceil(3 * cycle), _SHORTEST_HORIZON, longest))


def _cheapest(problem: Problem, least: float, pack: float, bundle: float) -> float:
    """Returns the cheapest order that is allowed. The cost has a dip for each period covered, so many orders are
    priced.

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
    orders = problem.dynamics.placed(0, allowed / bundle)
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


class Recent(NamedTuple):
    """The sales of the last normal `periods`."""

    mean: float
    sd: float
    periods: int


def recent_sales(series: Series) -> Recent:
    values = series.demand[series.known]
    unit = series.calendar.unit
    sales = np.flatnonzero(values[::-1])
    enough = sales[_FEWEST_SALES - 1] + 1 if len(sales) >= _FEWEST_SALES else len(values)
    recent = values[-max(_RECENT.get(unit, 6), min(enough, _YEAR.get(unit, 24))) :]
    return Recent(float(recent.mean()), float(recent.std()), len(recent))


def periods_covered(quantity: float, forecast: Floats) -> float:
    """Returns for how many periods a quantity lasts. Beyond the forecast's end, demand is taken to be its mean."""
    needed = np.append(0.0, np.cumsum(forecast))
    if quantity <= 0:
        return 0.0
    if quantity <= needed[-1]:
        return float(np.interp(quantity, needed, np.arange(len(needed))))
    return len(forecast) * quantity / needed[-1] if needed[-1] > 0 else math.inf


def why_implausible(series: Series, order: float, stock: float, forecast: Floats, lead: int, batch: float) -> list[str]:
    """Returns a warning for each way in which the forecast or the order is far from recent sales. `batch` is a usual
    order's size."""
    recent = recent_sales(series)
    year = _YEAR.get(series.calendar.unit, 52) // series.calendar.step or 1
    ahead = min(lead + 4, len(forecast))
    usual = [recent.mean]
    if len(series.demand) >= year >= ahead:  # a season may explain it
        usual.append(float(series.demand[-year:][:ahead].mean()))
    coming = float(forecast[:ahead].mean())
    is_whole = not (series.demand % 1).any()
    poisson_sd = math.sqrt(max(coming, 0.0)) if is_whole else 0.0
    noise = 3 * max(recent.sd, poisson_sd) / math.sqrt(min(recent.periods, 13))
    sold = f"recent sales are {recent.mean:,.3g} a period"
    last_year = series.demand[series.known][-year:]
    yearly = float(last_year.mean()) * year
    found = []
    if coming > _FAR * max(usual) + noise or coming < min(usual) / _FAR - noise:
        found.append(f"the forecast is {coming:,.3g} a period, but {sold}; check it")
    if order > max(_FAR * yearly, 1) and stock >= 0:
        found.append(
            f"the order of {order:,g} is far more than the {yearly:,.3g} that it sells in {year} periods; check it"
        )
    elif (
        order
        and stock + order > _FAR * (max(usual) * (lead + 1) + batch + 3 * last_year.std() * math.sqrt(lead + 1)) + 1
    ):
        found.append(f"the order of {order:,g} is far more than sales suggest: {sold}; check it")
    return found
