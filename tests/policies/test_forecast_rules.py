"""The rules that follow the forecast, for perishables and for two suppliers."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import norm
from support import opening

from corrlot_env import ARMADemand, CountDemand, DualSourcing, Perishable, Problem
from evaluation import compare, evaluate
from evaluation.registry.names import applicable
from policies import BSPLowEW, CappedDualIndex, ForecastDualIndex, ForecastLevel

AR1 = ARMADemand([200] * 10, ar=[0.7], sigma=20)
TWO = DualSourcing(regular_lead_time=2, expedited_cost=3, holding_cost=1, penalty_cost=19)


def perishable(life, **more):
    return Perishable(shelf_life=life, holding_cost=1, penalty_cost=9, waste_cost=3, **more)


def test_with_a_life_of_one_period_the_safety_stock_is_the_newsvendors():
    policy = ForecastLevel(Problem(AR1, system=perishable(1)))
    assert policy.safety_stock == pytest.approx(20 * norm.ppf(9 / 12), abs=1.5)
    assert (policy.cover, policy.reorder_margin) == (1, math.inf)


def test_stock_that_will_expire_is_not_counted_and_an_order_waits_until_stock_is_low():
    problem = Problem(CountDemand.poisson([3, 5, 7, 2]), system=perishable(3, lead_time=1, fixed_cost=9))
    policy = ForecastLevel(problem, safety_stock=1, reorder_margin=0, cover=2)
    obs = {"period": 0, "inventory": 22, "shelf": [20, 2], "pipeline": [3], "forecast": [3, 5, 7, 2]}
    assert policy.act(obs) == 5 + 7 + 1 - (2 + 3) and policy.act(obs | {"pipeline": [4]}) == 0
    assert policy.act(obs | {"period": 3, "forecast": [2, 0, 0, 0]}) == 0


def test_under_one_forecast_the_dual_index_is_the_fixed_one():
    problem = Problem(CountDemand.poisson([4] * 30), system=TWO, long_run=True)
    rules = {"fixed": CappedDualIndex(problem, 6, 15, 5), "following": ForecastDualIndex(problem, 2, 3, 1)}
    assert compare(rules, problem, episodes=4).difference("fixed", "following").mean == 0
    assert "forecast-dual-index" not in applicable(problem)[0]


@pytest.mark.parametrize(
    ("system", "following", "fixed"),
    [(perishable(7, lead_time=2), ForecastLevel, BSPLowEW), (TWO, ForecastDualIndex, CappedDualIndex)],
)
@pytest.mark.slow
def test_following_the_forecast_is_clearly_cheaper_and_needs_no_table(system, following, fixed):
    problem = Problem(AR1, system=system, long_run=True)
    policy = following(problem)
    cost, rival = (evaluate(rule, problem, rel_error=0.01) for rule in (policy, fixed(problem)))
    assert cost.interval[1] < 0.97 * rival.interval[0]
    assert np.array_equal(pickle.loads(pickle.dumps(policy)).act(opening(problem)), policy.act(opening(problem)))


def test_compare_shows_them_where_the_forecast_moves_and_they_decline_other_systems():
    assert "forecast-level" in applicable(Problem(CountDemand.poisson([3, 5]), system=perishable(2)))[0]
    assert "forecast-dual-index" in applicable(Problem(CountDemand.inar([2] * 4, 0.5), system=TWO))[0]
    with pytest.raises(ValueError, match="it is made for a Perishable"):
        ForecastLevel(Problem(AR1, system=TWO))
    with pytest.raises(ValueError, match="cover must be"):
        ForecastLevel(Problem(AR1, system=perishable(2)), cover=0)
