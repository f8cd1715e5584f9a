"""An optimum under counts must prove itself, however the demand or the system misleads an iteration."""

from dataclasses import dataclass

import numpy as np
import pytest
from awkward_counts import awkward_problem

from corrlot_env import ARMADemand, CountDemand, DualSourcing, Perishable, Problem, System
from evaluation import compare, lower_bound
from policies import SDP

QUICK, SLOW, ALL = 16, 100, 520


@pytest.mark.parametrize(
    "seed",
    [
        *range(QUICK),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(QUICK, SLOW)),
        *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(SLOW, ALL)),
    ],
)
def test_an_awkward_problem_agrees_with_an_independent_method_within_the_stated_error(seed):
    problem, optimum = awkward_problem(seed)
    policy = SDP(problem)
    assert abs(policy.expected_cost - optimum) <= policy.numerical_error + 1e-6 * (1 + abs(optimum))
    if problem.process.mean.mean() > 1e-3:  # rarer demand takes more sweeps than are allowed, and says so
        assert policy.numerical_error < 1e-4 * (1 + abs(optimum))


@dataclass
class Contract(System):
    """For one fee, each unit costs 2 in place of 3."""

    fee: float
    orders = tuple((quantity, switch) for quantity in range(9) for switch in (0, 1))

    def start(self):
        return [0, 0]

    def step(self, period, state, order, demand, event):
        stock = np.minimum(state[:, 0] + order[:, 0], 12)
        left = np.maximum(stock - demand, 0)
        cost = (3 - state[:, 1]) * order[:, 0] + self.fee * order[:, 1] + left + 9 * np.maximum(demand - stock, 0)
        return np.column_stack([left, (state[:, 1] + order[:, 1]) % 2]), cost


@pytest.mark.parametrize("fee", [10, 100, 1e6])
def test_a_single_fee_cannot_move_a_long_run_average(fee):
    policy = SDP(Problem(CountDemand.poisson([3] * 50), system=Contract(fee), long_run=True))
    assert policy.expected_cost == pytest.approx(9.076964, abs=1e-6) and policy.numerical_error < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("long_run", "optimum"), [(False, 18.8), (True, 0.8)])
def test_a_rare_lump_is_reordered_in_full(long_run, optimum):
    """Each lump of 10 waits for two periods, or for one at the end: 0.01 · 10 · 4 · (2 · 23 + 1) in all."""
    two = DualSourcing(regular_lead_time=1, expedited_cost=10, holding_cost=1, penalty_cost=4)
    problem = Problem(CountDemand([[0.99] + [0] * 9 + [0.01]] * 24), system=two, long_run=long_run)
    assert SDP(problem).expected_cost == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize(
    "system",
    [
        DualSourcing(regular_lead_time=2, expedited_cost=10, holding_cost=1, penalty_cost=4),
        Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4),
    ],
)
def test_with_no_demand_the_long_run_costs_nothing(system):
    policy = SDP(Problem(CountDemand([[1.0]] * 24), system=system, long_run=True))
    assert abs(policy.expected_cost) + policy.numerical_error < 1e-9


@dataclass
class Shop(System):
    largest: int
    shelf: int
    debt: int

    def __post_init__(self):
        self.orders = range(self.largest + 1)

    def start(self):
        return [0]

    def step(self, period, state, order, demand, event):
        net = np.maximum(np.minimum(state[:, 0] + order, self.shelf) - demand, -self.debt)
        return net[:, None], 60 * (order > 0) + np.maximum(net, -4 * net)


@pytest.mark.parametrize(
    ("caps", "finding"),
    [
        ((15, 90, 90), "places the largest order that is listed, 15"),
        ((90, 15, 90), "orders up to a cap on the stock"),
        ((90, 90, 3), "reaches a cap on the backorders"),
        ((90, 90, 90), None),
    ],
)
def test_a_users_cap_that_binds_is_named(caps, finding):
    demand = CountDemand.poisson([6] * 12)
    problem = Problem(demand, system=Shop(*caps))
    uncapped = SDP(Problem(demand, fixed_cost=60, holding_cost=1, penalty_cost=4)).expected_cost
    result = compare({"sdp": SDP(problem)}, problem, episodes=10)
    if finding:
        assert f"optimum is that of the capped model: its policy {finding}" in str(result)
        assert abs(result.reference.mean - uncapped) > 0.01
    else:
        assert not result.notes and result.reference.mean == pytest.approx(uncapped)


class Backlog(System):
    orders = range(8)

    def start(self):
        return [0, 0]

    def step(self, period, state, order, demand, event):
        net = state[:, 1] + order - demand
        return np.column_stack([order > 0, net]), np.abs(net)


@pytest.mark.parametrize(
    "demand",
    [
        pytest.param(CountDemand.poisson([9] * 20), marks=pytest.mark.slow),
        pytest.param(ARMADemand([9] * 20, ar=[0.5], sigma=1), marks=pytest.mark.exhaustive),
    ],
)
def test_a_system_that_cannot_keep_up_has_no_long_run_optimum(demand):
    problem = Problem(demand, system=Backlog(), long_run=True)
    for refusing in (SDP, lower_bound):
        with pytest.raises(ValueError, match="entry 1 of the state keeps growing"):
            refusing(problem)


@pytest.mark.slow
def test_one_that_can_keep_up_needs_no_cap():
    demand = CountDemand.poisson([5] * 20)
    same = Problem(demand, fixed_cost=0, holding_cost=1, penalty_cost=1, capacity=7, long_run=True)
    own = Problem(demand, system=Backlog(), long_run=True)
    assert SDP(own).expected_cost == pytest.approx(SDP(same).expected_cost, abs=1e-6)
