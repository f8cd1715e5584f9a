"""The stock that an order can count on when it arrives, and the levels that a solver on a grid must consider."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel
from corrlot_env.demand.process import Batch
from corrlot_env.demand.total import density, expected_shortage
from corrlot_env.systems.stock import StandardStock

_CARRY_PERIODS = 30  # how long a high level is followed as it runs down
_LONGEST_BATCH = 1.5  # in economic order quantities
_CAPACITY_PERIODS = 10  # demand added to both ends when orders are capped


def order_costs(problem: Problem, period: int) -> tuple[float, float, float, float]:
    """Returns the fixed and unit costs of ordering in `period`, and the holding and penalty costs of the order's
    arrival."""
    now = problem.rules[period]
    arrival = problem.rules[period + problem.lead_time]
    return now.fixed, now.unit, arrival.holding, arrival.penalty


def position(problem: Problem, period: int, forecast: Floats, stock: StandardStock) -> Floats:
    """Returns the inventory position, plus the sales that are expected to be lost before an order placed now
    arrives."""
    if not (problem.lost_sales and problem.lead_time):
        return stock.position
    return projected_stock(problem, period, forecast, stock)[0] + forecast[:, : problem.lead_time].sum(axis=1)


def projected_stock(problem: Problem, period: int, forecast: Floats, stock: StandardStock) -> tuple[Floats, Floats]:
    """Returns, under lost sales, the mean stock that is left when an order placed now arrives. It also returns the
    variance of that stock less the demand of the period of arrival.

    Each period's `max(stock - demand, 0)` is taken as normal again, with matched moments (Clark, 1961).
    """
    lead = problem.lead_time
    covariance = problem.process.covariance(period, lead + 1).given(forecast.T)
    mean = stock.inventory
    variance = np.zeros(len(forecast))
    shared = np.zeros((lead + 1, len(forecast)))  # the stock's covariance with each demand
    for k in range(lead):
        net = mean + stock.pipeline[k] - forecast[:, k]
        variance = np.maximum(variance - 2 * shared[k] + covariance[k, k], 0.0)
        sd = np.sqrt(variance)
        z = np.divide(net, sd, out=np.sign(net) * 40.0, where=sd > 0).clip(-40, 40)
        mean = net + expected_shortage(net, 0.0, sd)
        variance = np.maximum((net**2 + variance) * ndtr(z) + net * sd * density(z) - mean**2, 0.0)
        shared = (shared - covariance[k]) * ndtr(z)
    return mean, np.maximum(variance - 2 * shared[lead] + covariance[lead, lead], 0.0)


def forecasts_ahead(problem: Problem, obs: Batch, periods: int) -> Floats:
    """Returns the forecasts of so many periods from this one. Past those shown, they are the long-run mean, or 0 after
    the end."""
    shown = obs["forecast"][:, :periods]
    beyond = problem.process.long_run_mean if problem.long_run else 0.0
    return np.pad(shown, ((0, 0), (0, periods - shown.shape[1])), constant_values=beyond)


def least_risk(problem: Problem) -> float:
    """Returns the least `h / (h + b)` of any period. A good policy has no cause to be short more rarely than this."""
    _, _, holding, penalty = problem.rates
    return float(np.divide(holding, holding + penalty, out=np.full(len(holding), 0.5), where=penalty > 0).min())


def tail_sds(problem: Problem) -> float:
    """Returns how many standard deviations above its mean the demand still matters. That is more when shortage is very
    dear."""
    return max(4.5, 2.0 - float(ndtri(max(least_risk(problem), 1e-9))))


def stock_range(problem: Problem, wide: bool = False, drifting: bool = True) -> tuple[Floats, Floats]:
    """Returns bounds on the expected closing inventory when an order arrives, for each period in which an order is of
    use.

    The top follows from the rule that stock is not bought early if holding it costs more than ordering
    again, the bottom from the same rule for backorders. `wide` covers what any policy can reach.
    `drifting` leaves room for a level to rise as the forecasts that it is measured from fall.
    """
    lead = problem.lead_time
    count = problem.span - problem.lead_time
    rates = problem.rates
    fixed = np.append(rates.fixed[:count], 0.0)
    unit = np.append(rates.unit[:count], 0.0)
    later = np.triu(np.ones((count, count), bool))
    lag = np.add.outer(-np.arange(count), np.arange(count))

    def sums(values: Floats) -> Floats:  # entry (i, j) sums values[i … j]
        return np.cumsum(np.where(later, values, 0.0), axis=1)

    mean = problem.process.mean[lead:]
    ahead = sums(mean) - mean[:, None]
    spread, margin = _spreads(problem)
    need = np.maximum.accumulate(np.where(later, ahead + margin, 0.0), axis=1)
    early = sums(rates.holding[lead:]) + unit[:-1, None] - unit[1:]
    late = np.where(later, sums(rates.penalty[lead:]) - unit[:-1, None] + unit[1:], np.inf).min(axis=1)
    with np.errstate(all="ignore"):
        high = np.where(later & (early > 0), need + fixed[1:] / early, np.inf).min(axis=1)
        low = np.where(late > 0, -np.diag(margin) - fixed[:-1] / late, -np.inf)

    start = problem.initial_inventory + sum(problem.opening_pipeline) - problem.process.mean[: lead + 1].sum()
    start = max(start, -mean[0]) if problem.lost_sales else start
    if wide:
        high = need[:, -1]
        low = np.full(count, -np.inf)
    elif problem.capacity is not None:
        excess = np.where(later, ahead + margin - problem.capacity * lag, 0.0)
        span = need[np.arange(count), np.minimum(np.arange(count) + _CAPACITY_PERIODS, count - 1)]
        high = high + excess.max(axis=1) + span
        low = np.minimum(low, start + problem.capacity * np.arange(count) - ahead[0]) - excess.max(axis=0)
        low -= span.max()
    high = np.minimum(high, need[:, -1])
    carried = np.where(later & (lag <= _CARRY_PERIODS), high[:, None] - ahead + 3 * drifting * spread * (lag > 0), 0.0)
    high = np.maximum(carried.max(axis=0), np.minimum(start - ahead[0] + drifting * margin[0], 1.5 * need[:, -1]))

    # Where waiting always pays, the bottom is as far as the stock can fall.
    deepest = 3 * need.max() + 4 * fixed.max() / (rates.penalty.max() or np.inf)
    fall = ahead + margin
    low[0] = max(low[0], min(start, 0.0) - high.max())
    for t in range(1, count):
        low[t] = max(low[t], (low[:t] - fall[:t, t]).max())
    return np.maximum(low, -deepest), high


def position_range(problem: Problem) -> tuple[Floats, Floats]:
    """Returns the same bounds for the inventory position after ordering."""
    covered = np.convolve(problem.process.mean, np.ones(problem.lead_time + 1), "valid")
    low, high = stock_range(problem, drifting=False)
    if problem.long_run:  # an order cycle can be longer than the forecast
        high = np.maximum(high, _LONGEST_BATCH * problem.cycle_length * problem.process.long_run_mean)
    return low + covered, high + covered


def _spreads(problem: Problem) -> tuple[Floats, Floats]:
    """Returns two matrices. Entry (i, j) of the first is a standard deviation for the demand of periods `i … j + lead`,
    and that of the second is how far this demand can exceed its mean."""
    demand = problem.process
    lead = problem.lead_time
    sds = tail_sds(problem)
    covariance = demand.conditional_covariance(0)
    count = demand.horizon - lead
    terms = np.cumsum(2 * np.triu(covariance) - np.diag(np.diag(covariance)), axis=1)
    sums = np.maximum(np.cumsum(terms[::-1], axis=0)[::-1], 0.0)[:, lead:]
    # A level is net of the first periods' forecasts, so these cannot offset the later ones.
    apart = np.diag(sums[:count])[:, None] + np.vstack([sums[lead + 1 :], np.zeros(count)])
    variance = np.maximum(sums[:count], np.triu(apart))
    total = np.cumsum(np.triu(np.ones_like(covariance)) * demand.mean, axis=1)[:count, lead:]
    return np.sqrt(variance), demand.margin(total, variance, sds)


@kernel
def best_within_reach(values: Floats, reach: NDArray[np.int64], best: NDArray[np.int64]) -> None:
    """Sets `best[i]` to the index of the least of `values[i … reach[i]]`, the lowest among equals.

    `reach` must not fall, and may point past the end.
    """
    size = len(values)
    queue = np.empty(size, np.int64)  # candidates, from the highest index and least value to the lowest
    head = tail = 0
    for i in range(size - 1, -1, -1):
        while tail > head and values[queue[tail - 1]] >= values[i]:
            tail -= 1
        queue[tail] = i
        tail += 1
        while queue[head] > reach[i]:
            head += 1
        best[i] = queue[head]


@kernel
def least_within_reach(values: Floats, steps: float, least: Floats) -> None:
    """Sets `least[i]` to the minimum of the linear interpolant of `values` over `[i, i + steps]`."""
    size = len(values)
    if steps >= size:
        running = np.inf
        for i in range(size - 1, -1, -1):
            running = min(running, values[i])
            least[i] = running
        return
    whole = int(steps + 1e-9)
    part = steps - whole
    reach = np.empty(size, np.int64)
    best = np.empty(size, np.int64)
    for i in range(size):
        reach[i] = i + whole
    best_within_reach(values, reach, best)
    for i in range(size):
        least[i] = values[best[i]]
        end = i + whole
        if part > 1e-9 and end + 1 < size:
            least[i] = min(least[i], values[end] + part * (values[end + 1] - values[end]))
