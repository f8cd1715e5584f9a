"""Lost sales with random lead times. Run: corrlot compare examples/random_lead_times.py:problem"""

import numpy as np

from corrlot_env import CountDemand, Problem, System


class RandomLeadTimes(System):
    """An order takes one, two or three periods, and so may overtake an earlier one."""

    orders = range(9)
    events = (0.5, 0.3, 0.2)  # the lead time of this period's order, less 1

    def start(self):
        return [6, 0, 0]  # on hand, and due in one and in two periods

    def step(self, period, state, order, demand, event):
        left = np.maximum(state[:, 0] - demand, 0)
        lost = np.maximum(demand - state[:, 0], 0)
        following = np.column_stack([left + state[:, 1], state[:, 2], np.zeros_like(left)])
        following[np.arange(len(order)), event] += order
        return np.minimum(following, [20, 16, 8]), {"holding": left, "lost sales": 9 * lost}  # 20 fit on the shelf


problem = Problem(CountDemand.poisson([3] * 100), system=RandomLeadTimes(), long_run=True)
