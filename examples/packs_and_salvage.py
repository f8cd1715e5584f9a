"""A minimum order, a pack size and a salvage value. Run: corrlot compare examples/packs_and_salvage.py:problem"""

import numpy as np

from corrlot_env import CountDemand, Problem, System

SEASON = [4, 6, 9, 14, 18, 14, 9, 5]


class SeasonalGoods(System):
    """Packs of 6, and at least two of them. What is left after the season is sold off."""

    orders = (0, *range(12, 61, 6))

    def start(self):
        return [0]  # on hand

    def step(self, period, state, order, demand, event):
        stock = state[:, 0] + order
        left = np.maximum(stock - demand, 0)
        costs = {"purchases": 4 * order, "holding": 0.3 * left, "lost sales": 10 * np.maximum(demand - stock, 0)}
        costs["salvage"] = -1.5 * left * (period == len(SEASON) - 1)
        return left[:, None], costs


problem = Problem(CountDemand.inar(SEASON, rho=0.5), system=SeasonalGoods())
