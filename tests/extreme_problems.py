"""Seeded problems in which a very large order may pay, with optima from tables that share no code with the product.

Those tables hold every state that the horizon can reach, and every order. Under normal demand they are filled on two
lattices, whose difference gives their own error. `python tests/extreme_problems.py FIRST LAST` checks many seeds.
"""

import itertools
import sys
import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, poisson

from corrlot_env import ARMADemand, CountDemand, LotSizing, MVNDemand, Perishable, Problem, System
from evaluation import lower_bound


class Demands(NamedTuple):
    """Independent periods: Poisson counts if `sds` is None, and otherwise normal. `firm` counts are certain."""

    means: np.ndarray
    sds: np.ndarray | None
    firm: np.ndarray

    def pmf(self, period, step):
        """The lowest demand, in steps, and the probabilities from there on."""
        mean = self.means[period]
        if self.firm[period] or not mean:
            return round(mean / step), np.ones(1)
        if self.sds is None:
            return 0, poisson.pmf(np.arange(poisson.isf(1e-13, mean) + 1), mean)
        reach = round(6 * self.sds[period] / step)
        weights = norm.pdf(step * np.arange(-reach, reach + 1), 0, self.sds[period])
        return round(mean / step) - reach, weights / weights.sum()

    def total(self, periods, step):
        lowest, pmf = 0, np.ones(1)
        for period in periods:
            first, own = self.pmf(period, step)
            lowest, pmf = lowest + first, np.convolve(pmf, own)
        return step * (lowest + np.arange(len(pmf))), pmf

    def for_the_product(self):
        if self.sds is not None:
            return MVNDemand(self.means, np.diag(np.where(self.firm, 0, self.sds) ** 2))
        pmfs = (self.pmf(period, 1) for period in range(len(self.means)))
        return CountDemand([[0] * first + list(pmf / pmf.sum()) for first, pmf in pmfs])


def draw_demands(rng, horizon, scale, counts, alike=False):
    means = np.full(horizon, float(scale)) if alike else np.rint(scale * rng.uniform(0.5, 1.6, horizon))
    firm = rng.random(horizon) < (0 if alike else rng.choice([0, 0, 0, 0.4, 1]))
    means[1:] *= rng.random(horizon - 1) >= (0 if alike else rng.choice([0, 0, 0.4]))
    return Demands(means, None if counts else rng.choice([0.1, 0.15, 0.22]) * means, firm)


def draw_terms(rng, total, horizon):
    """`total` is the demand of the whole horizon."""
    price = float(rng.choice([0, 2, 10]))
    penalty = rng.choice([0.3, 0.8, 2]) * price if price else rng.choice([0.5, 9])
    terms = {"unit_cost": price, "holding_cost": rng.choice([0.005, 0.02, 0.1, 1]), "penalty_cost": penalty}
    terms["fixed_cost"] = rng.choice([0, 0.01, 0.05, 0.15, 0.3]) * penalty * total * horizon / 2
    if rng.random() < 0.45:
        terms["min_order"] = round(total * rng.uniform(0.4, 1.5))
    if price and rng.random() < 0.7:
        terms["price_breaks"] = {round(total * rng.uniform(0.5, 1.4)): price * rng.choice([0.5, 0.6, 0.85])}
    if rng.random() < 0.4:
        terms["pack_size"] = int(rng.choice([2, 6, 12]))
    if rng.random() < 0.15:
        terms |= {"truck_size": round(total * rng.uniform(0.3, 1.1)), "truck_cost": 0.05 * penalty * total * horizon}
    return terms


def price_of(terms, orders):
    unit = np.full(np.shape(orders), terms["unit_cost"])
    for least, price in terms.get("price_breaks", {}).items():
        unit = np.where(orders >= least, price, unit)
    trucks = terms.get("truck_cost", 0) * np.ceil(orders / terms.get("truck_size", 1))
    return terms["fixed_cost"] * (orders > 0) + unit * orders + trucks


def position_optimum(terms, demands, step, reach, long_run=False):
    """Positions run from `-reach` to `reach`."""
    lead, horizon = terms.get("lead_time", 0), len(demands.means)
    positions = np.arange(0 if terms.get("lost_sales") else -reach, reach + step / 2, step)
    orders = np.arange(0, reach, terms.get("pack_size", step))
    orders = orders[(orders == 0) | (orders >= terms.get("min_order", 0))]
    prices = price_of(terms, orders)

    def stock_cost(levels, first, last):
        totals, pmf = demands.total(range(first, last + 1), step)
        net = levels[:, None] - totals
        holding = terms["holding_cost"] - terms.get("salvage_value", 0) * (last == horizon - 1)
        return (holding * net.clip(0) - terms["penalty_cost"] * net.clip(max=0)) @ pmf

    def backup(period, values, arrival):
        first, pmf = demands.pmf(period, step)
        to_go = values[(np.arange(len(values))[:, None] - first - np.arange(len(pmf))).clip(0, len(values) - 1)] @ pmf
        padded = np.append(to_go + arrival, np.full(len(values), np.inf))
        shifted = np.lib.stride_tricks.sliding_window_view(padded, len(values))[np.rint(orders / step).astype(int)]
        return (shifted + prices[:, None]).min(axis=0)

    values = np.zeros(len(positions))
    if long_run:
        arrival = stock_cost(positions, 0, lead)
        for _ in range(200_000):
            change = backup(0, values, arrival) - values
            if np.ptp(change) < 1e-7 * change.max():
                return change.mean()
            values += 0.9 * (change - change[0])
        raise AssertionError("the independent table did not settle")
    for period in reversed(range(horizon - lead)):
        values = backup(period, values, stock_cost(positions, period, period + lead))
    opening = np.array([terms.get("initial_inventory", 0)])
    sunk = sum(stock_cost(opening, 0, period)[0] for period in range(lead))
    return sunk + values[np.searchsorted(positions, opening[0])]


def full_optimum(system, axes, demands, step):
    """The state takes every combination of the `axes`, on which each move ends."""
    states = np.array(list(itertools.product(*axes)))
    values = np.zeros([len(axis) for axis in axes])

    def place(states):
        return tuple(np.searchsorted(axis, own - 1e-9).clip(0, len(axis) - 1) for axis, own in zip(axes, states.T))

    for period in reversed(range(len(demands.means))):
        sizes, pmf = demands.total([period], step)
        each, demand = np.repeat(states, len(sizes), axis=0), np.tile(sizes, len(states))
        best = np.inf
        for order in system.orders:
            after, cost = system.step(period, each, np.full(len(each), order), demand, 0)
            best = np.minimum(best, (cost + values[place(after)]).reshape(len(states), -1) @ pmf)
        values = best.reshape(values.shape)
    return values[place(np.array([system.start()]))].item()


@dataclass
class LateLots(System):
    """Lost sales with a lead time of 2. With `warm`, an order that follows another pays no fixed cost."""

    terms: dict
    orders: list
    warm: bool

    def start(self):
        return [0] * (2 + self.warm)

    def step(self, period, state, order, demand, event):
        left = np.maximum(state[:, 0] - demand, 0)
        cost = price_of(self.terms, order) + self.terms["holding_cost"] * left
        cost += self.terms["penalty_cost"] * np.maximum(demand - state[:, 0], 0)
        if not self.warm:
            return np.column_stack([left + state[:, 1], order]), cost
        saved = self.terms["fixed_cost"] * state[:, 2] * (order > 0)
        return np.column_stack([left + state[:, 1], order, order > 0]), cost - saved


@dataclass
class Shelf:
    """The state is the stock by age, oldest first. The oldest is sold first."""

    terms: dict
    orders: np.ndarray

    def start(self):
        return [0] * (self.terms["shelf_life"] - 1)

    def step(self, period, state, order, demand, event):
        offered = np.column_stack([state, order]).cumsum(axis=1)
        left = np.diff((offered - demand.clip(0)[:, None]).clip(0), prepend=0)
        cost = price_of(self.terms, order) + self.terms["holding_cost"] * left[:, 1:].sum(axis=1)
        lost = (demand - offered[:, -1]).clip(0)
        return left[:, 1:], cost + self.terms["waste_cost"] * left[:, 0] + self.terms["penalty_cost"] * lost


def ordering_terms(rng, counts):
    horizon = int(rng.integers(4, 13))
    demands = draw_demands(rng, horizon, rng.choice([6, 25, 40] if counts else [20, 40]), counts)
    total = demands.means.sum()
    terms = draw_terms(rng, total, horizon) | {"initial_inventory": int(rng.choice([0, 0, 0.2 * total]))}
    terms |= [{}, {}, {"lost_sales": True}, {"lead_time": int(rng.integers(1, 4))}][rng.integers(4)]
    if rng.random() < 0.25:
        terms["salvage_value"] = 0.45 * terms["unit_cost"]
    problem = Problem(demands.for_the_product(), system=LotSizing(**terms))
    return problem, lambda step: position_optimum(
        terms, demands, step / 2 if not counts else 1, round(2.6 * total) + 40
    )


def long_run(rng, counts):
    mean = rng.choice([2, 5]) if counts else 12
    demands = draw_demands(rng, 8, mean, counts, alike=True)
    demands = demands if counts else demands._replace(sds=np.full(8, 2.5))
    terms = draw_terms(rng, 16 * mean, 8) | {"lead_time": int(rng.choice([0, 0, 2]))}
    terms["holding_cost"] = max(terms["holding_cost"], 0.1)
    terms["pack_size"] = terms.get("pack_size", 1 if counts else 4)
    demand = CountDemand.poisson(demands.means) if counts else ARMADemand(demands.means, sigma=2.5)
    problem = Problem(demand, system=LotSizing(**terms), long_run=True)
    return problem, lambda step: position_optimum(terms, demands, step, 80 * mean, long_run=True)


def own_system(rng, counts):
    horizon = int(rng.integers(6, 10))
    demands = draw_demands(rng, horizon, 4 if counts else 10, counts)
    demands = demands if counts else demands._replace(sds=0.22 * demands.means)
    total = demands.means.sum()
    terms = draw_terms(rng, total, 2)
    terms["penalty_cost"] = 1.5 * max(terms["penalty_cost"], terms["unit_cost"])
    least, pack = terms.get("min_order", 1), 2 if counts else 5
    orders = [0, *range(least, least + 20 * pack, pack)]
    system = LateLots(terms, orders, bool(rng.integers(2)))

    def optimum(step):
        axes = [np.arange(0, orders[-1] + 1.5 * total, step), np.array(orders), *[np.arange(2)] * system.warm]
        return full_optimum(system, axes, demands, step)

    return Problem(demands.for_the_product(), system=system), optimum


def perishable(rng, counts):
    life = int(rng.choice([2, 3])) if counts else 2
    demands = draw_demands(rng, int(rng.integers(4, 9)), 3 if counts else 20, counts)
    price = float(rng.choice([0, 2]))
    penalty = rng.choice([0.8, 3, 20]) * (price or 1)
    terms = {"shelf_life": life, "unit_cost": price, "penalty_cost": penalty, "waste_cost": rng.choice([0, 0.1, 4])}
    terms["holding_cost"] = rng.choice([0.005, 1])
    terms["fixed_cost"] = rng.choice([0, 0.5, 1.2, 1.7]) * abs(penalty - price) * demands.means.mean()

    def optimum(step):
        sizes = np.arange(0, 2.5 * life * demands.means.max(), step)
        return full_optimum(Shelf(terms, sizes), [sizes] * (life - 1), demands, step)

    return Problem(demands.for_the_product(), system=Perishable(**terms)), optimum


KINDS = ordering_terms, own_system, ordering_terms, long_run, ordering_terms, perishable


def draw(seed):
    """A problem, its optimum, and that figure's own error. Even seeds have count demand."""
    counts = seed % 2 == 0
    with warnings.catch_warnings(action="ignore"):
        problem, optimum = KINDS[seed // 2 % len(KINDS)](np.random.default_rng([seed, 38]), counts)
    if counts:
        return problem, (exact := optimum(1)), 1e-7 * abs(exact) + 1e-9
    fine, coarse = optimum(0.5), optimum(1.0)
    return problem, fine, abs(fine - coarse) / 2 + 1e-7 * abs(fine) + 1e-9


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        problem, right, error = draw(seed)
        began = time.process_time()
        try:
            found = lower_bound(problem)
            verdict = "right" if abs(found.mean - right) <= found.half_width + error else "WRONG"
            verdict += f" {found.mean:.4f} ± {found.half_width:.2g}"
        except ValueError as refusal:
            verdict = f"REFUSED {str(refusal)[:100]}"
        print(
            f"{seed}: {verdict}; the optimum is {right:.4f} ± {error:.1g}; {time.process_time() - began:.1f} s",
            flush=True,
        )
