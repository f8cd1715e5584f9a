"""Replays InventoryBench (Baek, Fu, Ma and Peng, 2026) with `Seasonal`, and scores every entry's orders.

python benchmarks/inventorybench.py FOLDER [OUT]

FOLDER is a copy of the repository TianyiPeng/InventoryBench, with `benchmark/`, and any entries under `results/`. Our
orders are written to the new folder OUT, in an entry's format.

As in the runs of its leaderboard, an order that is lost stays in transit, and the policy is never told.
"""

import csv
import itertools
import math
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from corrlot_env import LotSizing, Problem, RecordedDemand
from policies import Seasonal

# What the learner is told of each batch's supplier.
TERMS = {
    "lead_time_0": {"lead_time": 0},
    "lead_time_4": {"lead_time": 4},
    "lead_time_stochastic": {"lead_time": {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}, "yields": {0.0: 0.25, 1.0: 0.75}},
}


class Instance(NamedTuple):
    """`path` is below `benchmark/`, and starts with the kind of series and the batch."""

    path: Path
    history: np.ndarray
    demand: np.ndarray
    lead_time: np.ndarray
    profit: np.ndarray
    holding_cost: np.ndarray


def columns(path, *names):
    """A header may end in the item's id."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    places = [next(k for k, title in enumerate(header) if title.startswith(name)) for name in names]
    return [np.array([float(row[place]) for row in rows]) for place in places]


def read(benchmark):
    return [
        Instance(
            test.parent.relative_to(benchmark),
            *columns(test.with_name("train.csv"), "demand"),
            *columns(test, "demand", "lead_time", "profit", "holding_cost"),
        )
        for test in sorted(benchmark.rglob("test.csv"))
    ]


class Shop:
    """The benchmark's rules for one instance."""

    def __init__(self, instance):
        self._instance, self._due = instance, defaultdict(float)
        self.stock = self.arrived = self._reward = 0.0

    def play(self, period, order):
        self._due[period + self._instance.lead_time[period]] += order
        self.arrived = self._due.pop(period, 0.0)
        sales = min(self.stock + self.arrived, self._instance.demand[period])
        self.stock += self.arrived - sales
        self._reward += self._instance.profit[period] * sales - self._instance.holding_cost[period] * self.stock

    def score(self):
        return max(self._reward / (self._instance.profit @ self._instance.demand), 0.0)


def score(instance, orders):
    if len(orders) != len(instance.demand):
        raise ValueError(f"{instance.path} has {len(instance.demand)} periods, and {len(orders)} orders")
    shop = Shop(instance)
    for period, order in enumerate(orders):
        shop.play(period, order)
    return shop.score()


def still_out(orders, arrived):
    """The latest `orders`, oldest first, less those that best add up to what `arrived`: only that total is seen."""
    choices = np.array(list(itertools.product((1, 0), repeat=len(orders))))
    return orders * (1 - choices[np.abs(choices @ orders - arrived).argmin()])


def learn(instances):
    """The orders of instances that share their batch, their costs and their length."""
    first = instances[0]
    given, periods = len(first.history), len(first.demand)
    terms = TERMS[first.path.parts[1]]
    system = LotSizing(holding_cost=first.holding_cost[0], penalty_cost=first.profit[0], lost_sales=True, **terms)
    blank = RecordedDemand(np.zeros((1, given + periods)), given, whole=True)
    policy = Seasonal(Problem(blank, system=system, information="demand"))
    shops = [Shop(instance) for instance in instances]

    series = np.array([[*instance.history, *instance.demand] for instance in instances])
    is_random = isinstance(terms["lead_time"], dict)
    pipeline = np.zeros((len(shops), max(terms["lead_time"]) if is_random else terms["lead_time"]))
    placed = np.zeros((len(shops), periods))
    for period in range(periods):
        obs = {
            "period": np.full(len(shops), period),
            "inventory": np.array([shop.stock for shop in shops]),
            "pipeline": pipeline,
            "last_demand": series[:, period + given - 1],
            "history": series[:, period : period + given],
        }
        placed[:, period] = policy.act_batch(obs)
        for shop, order in zip(shops, placed[:, period]):
            shop.play(period, order)
        if is_random:
            pipeline = np.array([still_out(orders, shop.arrived) for orders, shop in zip(pipeline, shops)])
        pipeline = np.column_stack([pipeline, placed[:, period]])[:, 1:]
    return placed


def our_orders(instances):
    groups = defaultdict(list)
    for one in instances:
        groups[one.path.parts[1], one.profit[0], one.holding_cost[0], len(one.history), len(one.demand)].append(one)
    return {one.path: orders for group in groups.values() for one, orders in zip(group, learn(group))}


def orders_in(entry, instances):
    return {one.path: columns(entry / "results" / one.path / "results.csv", "order_quantity")[0] for one in instances}


def write(entry, orders):
    for path, quantities in orders.items():
        (entry / "results" / path).mkdir(parents=True)
        lines = ["period,order_quantity", *(f"{period},{order:.0f}" for period, order in enumerate(quantities, 1))]
        (entry / "results" / path / "results.csv").write_text("\n".join(lines) + "\n", "utf-8")


def line(name, instances, orders):
    batches = defaultdict(list)
    for one in instances:
        batches[one.path.parts[:2]].append(score(one, orders[one.path]))
    mean = math.fsum(itertools.chain(*batches.values())) / len(instances)
    return f"| {name} | {mean:.6f} | {' | '.join(f'{np.mean(scores):.3f}' for scores in batches.values())} |"


def main(folder, out=None):
    if out and out.exists():
        sys.exit(f"{out} already exists; choose another OUT")
    if not (instances := read(folder / "benchmark")):
        sys.exit(f"{folder} has no benchmark/…/test.csv")
    print(f"| Entry | Score | {' | '.join(dict.fromkeys('/'.join(one.path.parts[:2]) for one in instances))} |")
    for entry in sorted(path.parent for path in folder.glob("results/*/results")):
        print(line(entry.name, instances, orders_in(entry, instances)))
    orders = our_orders(instances)
    print(line("Seasonal", instances, orders))
    if out:
        write(out, orders)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
