"""A researcher changes the MILP, plays a plan of their own, or reads the optimal table."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pulp
import pytest
from support import certain, opening

from corrlot_env import ARMADemand, CountDemand, LotSizing, Problem, load_problem
from evaluation import evaluate
from policies import SDP, Plan, RecedingHorizon, StaticRS

DEMANDS = [20, 50, 10, 40, 30]
KNOWN = Problem(certain(DEMANDS), fixed_cost=10, holding_cost=1, penalty_cost=1000)


def least_cost_with(orders):
    """By trying every choice of order periods, with no shortage."""
    choices = ((0, *later) for later in itertools.combinations(range(1, 5), orders - 1))
    return min(
        10 * orders + sum(d * (t - max(p for p in own if p <= t)) for t, d in enumerate(DEMANDS)) for own in choices
    )


def at_most_two_orders(model, variables, placed):
    reviews = [variable for name, variable in variables.items() if name.startswith("delta_")]
    model += pulp.lpSum(reviews) <= 2 - np.count_nonzero(placed)


def test_a_changed_model_is_solved_and_played():
    model = StaticRS(KNOWN).milp()
    at_most_two_orders(model, {variable.name: variable for variable in model.variables()}, [])
    policy = StaticRS(KNOWN, model=model)
    assert policy.plan.objective == pytest.approx(least_cost_with(2))
    assert evaluate(policy, KNOWN, episodes=2).mean == pytest.approx(least_cost_with(2))
    with pytest.raises(ValueError, match="this problem's own"):
        StaticRS("paper/EMP1-2", model=model)


@pytest.mark.parametrize("name", ["paper/EMP1-2", "lead"])
def test_an_unchanged_model_gives_the_usual_plan(name):
    problem = replace(load_problem("paper/EMP1-2"), lead_time=2 * (name == "lead"))
    usual, own = StaticRS(problem).plan, StaticRS(problem, model=StaticRS(problem).milp()).plan
    assert own.review_periods == usual.review_periods
    assert (*own.order_up_to, own.objective) == pytest.approx((*usual.order_up_to, usual.objective), rel=1e-6)


def test_a_receding_horizon_keeps_to_a_limit_on_the_episodes_orders():
    policy = pickle.loads(pickle.dumps(RecedingHorizon(KNOWN, constraints=at_most_two_orders)))
    assert evaluate(policy, KNOWN, episodes=2, estimator="realised").mean == pytest.approx(least_cost_with(2))
    noisy = replace(KNOWN, demand=ARMADemand(DEMANDS, sigma=3), penalty_cost=20)
    limited, free = (RecedingHorizon(noisy, constraints=own) for own in (at_most_two_orders, None))
    assert evaluate(limited, noisy, episodes=4, interval="plain").orders == 2
    assert evaluate(free, noisy, episodes=4, interval="plain").orders > 3
    with pytest.raises(ValueError, match="every period"):
        RecedingHorizon(noisy, constraints=at_most_two_orders).act(opening(noisy) | {"period": 2})


def test_a_given_or_an_assigned_plan_is_played():
    once = Plan((0,), (150.0,))
    assigned = StaticRS(KNOWN)
    assigned.plan = once
    for policy in (assigned, StaticRS(KNOWN, plan=once), pickle.loads(pickle.dumps(assigned))):
        assert evaluate(policy, KNOWN, episodes=2).mean == least_cost_with(1)


@pytest.mark.parametrize(
    "plan", [Plan((0, 5), (1, 1)), Plan((0, 0), (1, 2)), Plan((0,), (1, 2)), Plan((0,), (np.nan,)), {0: 1}]
)
def test_a_plan_that_cannot_be_played_is_refused(plan):
    with pytest.raises(ValueError, match=r"plan|review period|order_up_to"):
        StaticRS(KNOWN, plan=plan)


def test_a_solver_that_stops_at_a_wide_gap_is_refused():
    with pytest.raises(RuntimeError, match=r"did not prove a plan optimal.*gapRel=0"):
        StaticRS("paper/EMP1-2", solver=pulp.HiGHS(msg=False, gapRel=0.5, threads=1))
    usual = StaticRS("paper/EMP1-2", solver=pulp.HiGHS(msg=False, threads=1))
    assert usual.plan.objective == pytest.approx(659.9, abs=0.1)


def test_a_plan_for_firm_demand_meets_its_service_level():
    problem = Problem(certain([100, 50, 80, 100]), fixed_cost=100, holding_cost=1, service_level=0.95)
    assert evaluate(StaticRS(problem), problem, episodes=2).service_level == 1


COSTS = {"fixed_cost": 30, "holding_cost": 1, "penalty_cost": 9}


@pytest.mark.parametrize(
    "build",
    [
        lambda stock: Problem(certain(DEMANDS), **COSTS, initial_inventory=stock),
        lambda stock: Problem(CountDemand.poisson(DEMANDS), **COSTS, initial_inventory=stock),
        lambda stock: Problem(ARMADemand(DEMANDS, ar=[0.5], sigma=3), **COSTS, initial_inventory=stock),
        lambda stock: Problem(
            CountDemand.poisson([9, 20, 6]), system=LotSizing(**COSTS, pack_size=4, initial_inventory=stock)
        ),
    ],
)
def test_the_tables_values_are_the_optima_from_those_stocks(build):
    stocks = [0, 8, 24]
    values, orders = SDP(build(0)).table(opening(build(0)), inventory=stocks)
    np.testing.assert_allclose(values, [SDP(build(stock)).expected_cost for stock in stocks], rtol=1e-4)
    np.testing.assert_allclose(orders, [SDP(build(stock)).act(opening(build(stock))) for stock in stocks], atol=0.05)
