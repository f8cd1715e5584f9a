"""A slow, plain dynamic program that shares no code with the project's solvers."""

import functools

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.optimize import linprog
from scipy.signal import fftconvolve
from scipy.stats import norm


def optimum(problem, mean, sd, ar=0.0, step=0.5, top=70.0, bottom=-60.0):
    """For AR(1) demand rounded to multiples of `step`, and a lead time of 0 or 1.

    The state is the stock once this period's delivery is in, and last period's deviation from the mean.
    """
    horizon, lead = len(mean), problem.lead_time
    stock = np.arange(0 if problem.lost_sales else bottom, top + step / 2, step)
    deviations = step * np.arange(-round(6 * sd / step), round(6 * sd / step) + 1)
    probabilities = norm.pdf(deviations, ar * deviations[:, None], sd)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    orders = np.arange(0, (problem.capacity or top - bottom) + step / 2, step)

    def index(x):
        return np.round((x - stock[0]) / step).astype(int).clip(0, len(stock) - 1)

    value, each = np.zeros((len(stock), len(deviations))), np.arange(len(deviations))
    for t in reversed(range(horizon)):
        fixed, unit, holding, penalty = (
            np.resize(cost, horizon)[t] * problem.discount**t
            for cost in (problem.fixed_cost, problem.unit_cost, problem.holding_cost, problem.penalty_cost)
        )
        best = np.full_like(value, np.inf)
        for order in orders:
            net = stock[:, None] + order * (lead == 0) - mean[t] - deviations
            following = (np.maximum(net, 0) if problem.lost_sales else net) + order * lead
            outcome = holding * np.maximum(net, 0) + penalty * np.maximum(-net, 0) + value[index(following), each]
            best = np.minimum(best, fixed * (order > 0) + unit * order + outcome @ probabilities.T)
        value = best
    start = problem.initial_inventory + sum(problem.initial_pipeline or ())
    return value[index(np.array(start)), len(deviations) // 2]


def optimum_with_two_in_transit(problem, mean, sd, step=1.0, top=70.0):
    """For independent demand rounded to multiples of `step`, lost sales, a lead time of 2 and only h and b.

    The state is the stock once this period's delivery is in, and the next delivery.
    """
    size = round(top / step)
    stock, orders = np.arange(size), np.arange(size // 2)
    value = np.zeros((size, len(orders)))
    for expected in reversed(mean):
        demands = np.arange(round((expected - 6 * sd) / step), round((expected + 6 * sd) / step) + 1)
        probabilities, total = norm.pdf(step * demands, expected, sd), 0.0
        for demand, probability in zip(demands, probabilities / probabilities.sum()):
            left, lost = np.maximum(stock - demand, 0), np.maximum(demand - stock, 0)
            cost = step * (problem.holding_cost * left + problem.penalty_cost * lost)
            total = total + probability * (cost[:, None, None] + value[np.minimum(left[:, None] + orders, size - 1)])
        value = total.min(axis=2)
    first, second = problem.initial_pipeline
    return value[round((problem.initial_inventory + first) / step), round(second / step)]


def optimum_of_independent_demand(problem, mean, sd, step=0.005):
    """On a very fine grid of the position, which must hold the means, the opening stock and the capacity.

    Any option but lost sales together with a lead time.
    """
    horizon, lead = len(mean), problem.lead_time
    fixed, unit, holding, penalty = (
        np.resize(cost, horizon) * problem.discount ** np.arange(horizon)
        for cost in (problem.fixed_cost, problem.unit_cost, problem.holding_cost, problem.penalty_cost)
    )

    def period_cost(t, supply, first):
        closing, spread = supply - mean[first : t + 1].sum(), np.linalg.norm(sd[first : t + 1])
        short = np.maximum(-closing, 0)
        if spread:
            short = spread * norm.pdf(closing / spread) - closing * norm.sf(closing / spread)
        return holding[t] * (closing + short) + penalty[t] * short

    supplies = problem.initial_inventory + np.cumsum([0, *(problem.initial_pipeline or [0] * lead)])
    reach = mean.sum() + 7 * np.linalg.norm(sd) + abs(supplies[-1]) + 1
    bottom = 0 if problem.lost_sales else -round(reach / step)
    position = step * np.arange(bottom, round(reach / step))
    value = np.zeros(len(position))
    for t in reversed(range(horizon - lead)):
        half, shift = round(7 * sd[t] / step), round(mean[t] / step)
        probabilities = norm.pdf(step * np.arange(-half, half + 1), 0, sd[t] or 1)
        wider = np.pad(value, (shift + half, half), "edge")
        cost_to_go = fftconvolve(wider, probabilities / probabilities.sum(), "valid")[: len(position)]
        cost_to_go += period_cost(t + lead, position, t) + unit[t] * position
        size = min(round((problem.capacity or 2 * reach) / step) + 1, len(position))
        least = minimum_filter1d(cost_to_go, size, mode="nearest", origin=-(size // 2))
        value = np.minimum(cost_to_go, fixed[t] + least) - unit[t] * position
    sunk = sum(period_cost(t, supplies[t + 1], 0) for t in range(min(lead, horizon)))
    return sunk + value[round(supplies[-1] / step) - bottom]


def optimum_of_counts(problem, outcomes, start=0, largest=12):
    """By plain recursion over every order and demand. `outcomes(t, state)` lists (chance, demand, next state)."""

    @functools.cache
    def value(t, state, stock, pipeline):
        if t == problem.horizon:
            return 0.0
        fixed, unit, holding, penalty = (
            np.resize(cost, problem.horizon)[t] * problem.discount**t
            for cost in (problem.fixed_cost, problem.unit_cost, problem.holding_cost, problem.penalty_cost)
        )
        totals = []
        for order in range(int(min(problem.capacity or largest, largest)) + 1):
            due, *later = (*pipeline, order)
            totals.append(fixed * (order > 0) + unit * order)
            for probability, demand, following in outcomes(t, state):
                net = stock + due - demand
                closing = max(net, 0) if problem.lost_sales else net
                totals[-1] += probability * (
                    max(holding * net, -penalty * net) + value(t + 1, following, closing, tuple(later))
                )
        return min(totals)

    outcomes = functools.cache(outcomes)
    return value(
        0, start, int(problem.initial_inventory), tuple(map(int, problem.initial_pipeline or [0] * problem.lead_time))
    )


def average_cost(problem, outcomes, states, stocks, largest):
    """The long run's optimum with no lead time, by a linear program over how often each order meets each state."""
    pairs = [(s, x, q) for s in range(states) for x in stocks for q in range(largest + 1) if x + q <= stocks[-1]]
    costs, flows = np.zeros(len(pairs)), np.zeros((states, len(stocks), len(pairs)))
    for column, (s, x, q) in enumerate(pairs):
        costs[column], flows[s, x - stocks[0], column] = problem.fixed_cost * (q > 0) + problem.unit_cost * q, 1
        for probability, demand, following in outcomes(s):
            net = x + q - demand
            costs[column] += probability * max(problem.holding_cost * net, -problem.penalty_cost * net)
            flows[following, max(net - stocks[0], 0), column] -= probability
    rows = np.vstack([flows.reshape(-1, len(pairs))[1:], np.ones(len(pairs))])
    return linprog(costs, A_eq=rows, b_eq=np.eye(len(rows))[-1]).fun
