"""A table's limits never hide a better policy. The right optima are from independent tables, or from closed forms."""

import extreme_problems
import numpy as np
import pytest
from scipy.stats import norm
from support import quietly

from corrlot_env import ARMADemand, CountDemand, DualSourcing, LotSizing, MVNDemand, Problem
from evaluation import evaluate, lower_bound
from policies import SDP, ApproximateDP
from policies.dp.table import solution
from policies.dp.table.general import limit_search as survey
from policies.dp.table.general.demand import demand_nodes
from policies.dp.table.general.limits import Limits

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
BREAK = {"unit_cost": 2, "holding_cost": 0.02, "penalty_cost": 1.6, "pack_size": 6, "salvage_value": 0.9}
SWING = np.array([12, -12] * 3)


def normal(means, cv):
    return ARMADemand(means, sigma=[cv * mean for mean in means])


def terms(demand, **keywords):
    return Problem(demand, system=LotSizing(**keywords))


CASES = {
    "minimum": (terms(normal([20] * 12, 0.2), holding_cost=0.1, penalty_cost=5, unit_cost=10, min_order=300), 3204.0),
    "fixed-cost": (terms(CountDemand.poisson([40] * 6), holding_cost=1, penalty_cost=9, fixed_cost=4000), 4659.9795),
    "break-and-fixed-cost": (
        terms(normal([48, 25, 73, 50, 48, 18, 32, 37], 0.1), **BREAK, fixed_cost=300, price_breaks={221: 1.2}),
        721.773,
    ),
    "break-out-of-reach": (
        terms(normal([53, 62, 20, 17, 46], 0.25), **BREAK, price_breaks={209: 1.2}, initial_inventory=41),
        216.431,
    ),
    "break-far-away": (
        terms(
            normal([30] * 12, 0.2), fixed_cost=10, unit_cost=10, holding_cost=0.2, penalty_cost=5, price_breaks={450: 6}
        ),
        3322.0,
    ),
    "one-shock": (
        Problem(MVNDemand([60] * 6, np.outer(SWING, SWING)), fixed_cost=150, holding_cost=1, penalty_cost=10),
        629.285,
    ),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (name == "one-shock")) for name in CASES])
def test_the_optimum_is_right_within_its_error(name):
    problem, right = CASES[name]
    policy = SDP(problem)
    assert policy.expected_cost == pytest.approx(right, abs=policy.numerical_error + 5e-5)
    assert policy.numerical_error < 1e-3 * right


@pytest.mark.parametrize("name", ["minimum", "fixed-cost", "break-out-of-reach"])
def test_a_rival_widens_limits_that_hide_the_best_order(name):
    """The survey's limits are replaced by ones under which the policy never orders as much as it may."""
    problem, right = CASES[name]
    surveyed = solution._backups_for(problem)[0]
    step = surveyed.first_limits(problem).step
    narrow = Limits(step, np.array([-600.0]), np.array([180.0]), np.array([150.0]), np.array([180.0, 180.0]))
    backup = surveyed._replace(first_limits=lambda problem: narrow)
    assert backup.table(problem, narrow).cost > 1.1 * right
    assert solution._widened(problem, backup).table.cost == pytest.approx(right, rel=2e-3)
    survey._searched_limits.cache_clear()


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[slow] * (12 <= seed < 24) + [exhaustive] * (seed >= 24)) for seed in range(312)]
)
def test_an_extreme_problem_agrees_with_an_independent_table(seed):
    problem, right, error = extreme_problems.draw(seed)
    found = lower_bound(problem)
    assert found.estimator == "dynamic programming"
    assert found.mean == pytest.approx(right, abs=found.half_width + error)


def newsvendor_stock(sd, level):
    z = norm.ppf(level)
    return sd * (z + norm.pdf(z) - z * (1 - level))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("means", "sds", "feasible"),
    [
        ([0, 0, 0, 100], [0, 0, 0, 20], 100 + newsvendor_stock(20, 0.95)),
        ([33.3, 0, 41.7, 100], [0, 0, 0, 20], 200 + 2 * 41.7 + newsvendor_stock(20, 0.95)),
        ([33.3, 21.1, 10.9], [0, 0, 0], 100 + 21.1 + 2 * 10.9),
    ],
)
def test_a_service_bound_stays_below_a_feasible_policy_when_demand_is_certain(means, sds, feasible):
    demand = quietly(MVNDemand, means, np.diag(sds) ** 2)
    problem = Problem(demand, fixed_cost=100, holding_cost=1, service_level=0.95)
    bound = lower_bound(problem)
    assert 0.85 * feasible < bound.interval[0] <= feasible
    assert evaluate(ApproximateDP(problem), problem, episodes=4000).meets_target


@slow
def test_steady_demand_gets_a_table_that_is_quick_to_play():
    """The optimum is from a table with twenty times as many orders."""
    system = DualSourcing(regular_lead_time=1, holding_cost=1, penalty_cost=19, expedited_cost=12, regular_cost=10)
    policy = SDP(Problem(normal([5000] * 5, 0.02), system=system, discount=0.95))
    assert len(policy._solution.table.choices) <= 5000
    assert policy.expected_cost == pytest.approx(247_730, abs=policy.numerical_error)


def test_the_nodes_of_a_demand_end_where_rounding_leaves_the_last_just_short_of_it():
    step = 5 / 61
    assert 183 * step < 15
    assert demand_nodes(step, (6.0, 14.0), (6.0, 15.0))[-1] == pytest.approx(15)
