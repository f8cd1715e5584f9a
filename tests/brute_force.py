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
