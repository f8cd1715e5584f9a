import brute_force
import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import COUNTS, MOVES, PMFS, play, problem_of

from corrlot_env import CountDemand, list_problems
from evaluation import compare, evaluate, explain
from policies import SDP, ApproximateDP, BaseStock, RecedingHorizon
from policies.dp import position, solve
from policies.dp.scope import Size


def inar(t, last):
    fresh = [0.5, 0.6, 0.06, 0.14][t]
    probabilities = np.convolve(stats.binom.pmf(range(last + 1), last, 0.6), stats.poisson.pmf(range(14), fresh))
    return [(probability, d, d) for d, probability in enumerate(probabilities[:13]) if probability > 1e-11]


OUTCOMES = {
    "independent": lambda t, state: [(probability, d, 0) for d, probability in enumerate(PMFS[t])],
    "inar": inar,
    "markov": lambda t, state: [(p * q, d, s) for d, p in enumerate(PMFS[state]) for s, q in enumerate(MOVES[state])],
}
OPTIONS = {
    "none": {},
    "no fixed cost, a backlog": {"fixed_cost": 0, "initial_inventory": -3},
    "lead time": {"lead_time": 1, "initial_pipeline": [3]},
    "lead time 2, capacity": {"lead_time": 2, "initial_pipeline": [1, 3], "capacity": 4},
    "lost sales": {"lost_sales": True, "unit_cost": 2},
    "capacity": {"capacity": 2, "fixed_cost": 1},
    "by period": {
        "fixed_cost": [1, 9, 2, 4],
        "unit_cost": [0, 3, 5, 1],
        "penalty_cost": [2, 30, 4, 9],
        "discount": 0.9,
    },
    "lost sales, lead time 1": {"lost_sales": True, "lead_time": 1, "capacity": 3, "initial_inventory": 2},
    "lost sales, lead time 2": {"lost_sales": True, "lead_time": 2, "initial_pipeline": [0, 5], "penalty_cost": 30},
    "lost sales, lead time 3": {"lost_sales": True, "lead_time": 3, "fixed_cost": 0, "unit_cost": [1, 0, 0, 0]},
    "nothing arrives": {"lead_time": 5, "initial_inventory": 2},
}


@pytest.mark.slow
@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize("option", OPTIONS)
def test_count_optima_agree_with_brute_force_and_with_simulation(family, option):
    policy = SDP(problem := problem_of(COUNTS[family], **{"fixed_cost": 3, **OPTIONS[option]}))
    largest = {0: 20, 1: 20, 2: 8, 3: 6, 5: 0}[problem.lead_time]
    best = brute_force.optimum_of_counts(problem, OUTCOMES[family], int(family == "markov"), largest)
    assert policy.expected_cost == pytest.approx(best, rel=1e-7) and policy.numerical_error < 1e-7 * best
    assert evaluate(policy, problem, episodes=200, estimator="control").mean == pytest.approx(best, rel=1e-7)
    for other in (policy, BaseStock(problem, 40), BaseStock(problem)):
        plain, control = (
            evaluate(other, problem, episodes=5000, estimator=e, confidence=0.9999) for e in ("realised", "control")
        )
        assert abs(plain.mean - control.mean) <= plain.half_width + control.half_width
    found = explain(other, problem, episodes=5000)
    assert found.total == pytest.approx(control.mean - best, abs=1e-6) and not found.approximate


def test_the_textbook_poisson_answers():
    costs = {"fixed_cost": 100, "penalty_cost": 10}
    policy = SDP(problem := problem_of(CountDemand.poisson([20, 40, 60, 40]), **costs))
    assert policy.expected_cost == pytest.approx(332.1767, abs=1e-4)
    seen = play(gym.make("CorrLot-v0", problem=problem), policy.act, seed=0)[0][:-1]
    assert [policy.levels(obs) for obs in seen] == [(15, 67), (28, 49), (55, 109), (28, 49)]
    assert SDP(problem_of(problem.demand, capacity=65, **costs)).expected_cost == pytest.approx(395.3724, abs=1e-4)


@pytest.mark.slow
def test_a_table_that_is_too_large_is_refused_and_the_bound_takes_over():
    problem = problem_of(CountDemand.poisson([30] * 12), lost_sales=True, lead_time=6, initial_pipeline=[33] * 6)
    with pytest.raises(ValueError, match=r"GB, above the limit of .*ApproximateDP"):
        SDP(problem)
    result = compare(
        {"adp": ApproximateDP(problem), "rhc": RecedingHorizon(problem)}, problem, episodes=500, rel_error=0.01
    )
    assert result.reference_kind == "lower bound" and 0 < result.gap("adp") < result.gap("rhc") + 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inar-seasonal-capacity", "outbreaks-lead-2", "cases-20"])
def test_fitted_values_enclose_the_exact_optimum(monkeypatch, name):
    optimum = SDP(name := f"counts/{name}").expected_cost
    monkeypatch.setattr(position, "STANDARD_LIMIT", Size(0, 0)), solve.cache_clear()
    result = compare({"adp": ApproximateDP(name)}, name, rel_error=0.002)
    solve.cache_clear()
    assert result.reference_kind == "lower bound" and result.gap("adp") < 0.005
    assert result.reference.interval[0] < optimum < result["adp"].interval[1]


def test_the_whole_suite_is_exact():
    assert len([SDP(name) for name in list_problems("counts/")]) >= 12
