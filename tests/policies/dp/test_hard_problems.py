from dataclasses import replace

import brute_force
import hard_problems
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import opening, problem_of

from corrlot_env import MVNDemand, load_problem
from evaluation import compare, evaluate, explain
from policies import SDP, RecedingHorizon, StaticRS


def firm_after_uncertain(uncertain):
    demand = MVNDemand.from_correlation([100] * uncertain + [103.3, 97.1, 50.7], sd=[20] * uncertain + [1] * 3)
    return problem_of(demand, fixed_cost=50, penalty_cost=100)


def dear_shortage(penalty):
    return problem_of(MVNDemand.from_correlation([100] * 6, sd=25), fixed_cost=200, penalty_cost=penalty)


@pytest.mark.parametrize(("uncertain", "answer"), [(1, 261.277), (3, 468.03)])
def test_nearly_firm_periods_after_uncertain_ones(uncertain, answer):
    policy = SDP(problem := firm_after_uncertain(uncertain))
    assert policy.expected_cost == pytest.approx(answer, rel=1e-4) and policy.numerical_error < 3e-4 * answer
    assert evaluate(policy, problem, episodes=3000).mean == pytest.approx(answer, rel=2e-4)


def test_explain_gives_sound_advice_there():
    # Each period's best order covers that period alone: at most 100 and three sds.
    found = explain(lambda obs: 0.0 if obs["inventory"] > 110 else 400.0, firm_after_uncertain(3), worst=20)
    assert len(found.worst) == 20 and all(decision.best_order < 160 for decision in found.worst)


@pytest.mark.parametrize("sd", [[50, 0.5, 50, 0.5], [0.3, 30, 0.3, 0], [40, 0, 0, 0]])
def test_sds_that_differ_a_hundredfold(sd):
    mean = np.array([150, 103.3, 147.1, 50.7])
    problem = problem_of(MVNDemand.from_correlation(mean, sd=sd), fixed_cost=80, penalty_cost=500)
    other = brute_force.optimum_of_independent_demand(problem, mean, np.array(sd))
    assert SDP(problem).expected_cost == pytest.approx(other, rel=2e-4)


@pytest.mark.exhaustive
@given(st.integers(0, 10**6))
@example(138)
@example(1389)
@example(1871)
@settings(max_examples=30)
def test_simulation_and_an_independent_solver_confirm_the_optimum(seed):
    assert hard_problems.faults(seed) == []


@pytest.mark.parametrize("penalty", [30, 100, 1000, 10_000])
def test_the_default_regions_suit_a_high_penalty(penalty):
    problem = dear_shortage(penalty)
    result = compare({"rhc": RecedingHorizon(problem), "static": StaticRS(problem)}, problem, episodes=4000)
    assert result.gap("rhc") < 0.02 and result.gap("static") < 0.08


def test_explicit_regions_are_kept_and_ten_remain_the_default_for_the_paper():
    problem = dear_shortage(1000)
    assert SDP(problem).expected_cost == pytest.approx(1508.5, abs=0.05)
    assert evaluate(RecedingHorizon(problem, regions=10), problem, episodes=20_000).mean == pytest.approx(
        2404, rel=0.01
    )
    assert RecedingHorizon("paper/LCY1-9").act(opening("paper/LCY1-9")) == RecedingHorizon(
        "paper/LCY1-9", regions=10
    ).act(opening("paper/LCY1-9"))


def test_the_milp_and_the_recursion_agree_on_the_finer_regions():
    problem = replace(load_problem("paper/EMP1-2"), penalty_cost=5000)
    fast, slow = (StaticRS(problem, solver=solver).plan.objective for solver in ("recursion", "milp"))
    assert fast == pytest.approx(slow, rel=1e-6)
