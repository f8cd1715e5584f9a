"""Demand of your own: corrlot compare examples/own_demand.py:problem"""

import numpy as np
from scipy.special import ndtr

from corrlot_env import Demand, Problem


class Market(Demand):
    """Quiet or busy. A quiet market stays so 9 times in 10, and a busy one 3 times in 4."""

    horizon, shocks = 16, 2

    def start(self):
        return [0.0]

    def step(self, period, state, noise):
        level, quiet_next = np.where(state == 1, [160, 0.25], [40, 0.9]).T
        return level * np.exp(0.3 * noise[:, 0] - 0.3**2 / 2), ndtr(noise[:, 1:]) > quiet_next[:, None]


problem = Problem(Market(), fixed_cost=400, holding_cost=1, penalty_cost=9)
