"""A slow, plain dynamic program that shares no code with the project's solvers."""

import numpy as np
from scipy.stats import norm


def optimum(problem, mean, sd, ar=0.0, step=0.5, top=70.0, bottom=-60.0):
    """For AR(1) demand rounded to multiples of `step`, and a lead time of 0 or 1.

    The state is the stock once this period's delivery is in, and last period's deviation from the mean.
    """
    horizon, lead = len(mean), problem.lead_time
    stock = np.arange(0 if problem.lost_sales else bottom, top + step / 2, step)
    deviations = step * np.arange(-round(6 * sd / step), round(6 * sd / step) + 1)
    chances = norm.pdf(deviations, ar * deviations[:, None], sd)
    chances /= chances.sum(axis=1, keepdims=True)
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
            best = np.minimum(best, fixed * (order > 0) + unit * order + outcome @ chances.T)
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
        chances, total = norm.pdf(step * demands, expected, sd), 0.0
        for demand, chance in zip(demands, chances / chances.sum()):
            left, lost = np.maximum(stock - demand, 0), np.maximum(demand - stock, 0)
            cost = step * (problem.holding_cost * left + problem.penalty_cost * lost)
            total = total + chance * (cost[:, None, None] + value[np.minimum(left[:, None] + orders, size - 1)])
        value = total.min(axis=2)
    first, second = problem.initial_pipeline
    return value[round((problem.initial_inventory + first) / step), round(second / step)]
