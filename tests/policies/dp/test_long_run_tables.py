import csv
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from scipy import stats
from support import MOVES, PMFS, ROOT, opening, problem_of

from corrlot_env import CountDemand, MVNDemand, Problem, list_problems, load_problem
from corrlot_env.catalogue.published import long_run_costs
from evaluation import compare, evaluate
from policies import SDP, ApproximateDP, BaseStock, CappedBaseStock, Myopic, ReorderPoint, tune

with (ROOT / "tests/data/test_beds.csv").open() as file:
    ROWS = {(row["name"], row["policy"]): row for row in csv.DictReader(file)}


def reference(name, policy="sdp"):
    return float(ROWS[name, policy]["reference"])


@pytest.mark.parametrize("name", [name for name, policy in ROWS if policy == "sdp" and "L6" not in name])
def test_every_optimum_is_the_reference_and_the_published_one(name):
    policy, printed = SDP(name), long_run_costs()[name, "sdp"]
    assert policy.expected_cost == pytest.approx(reference(name), abs=6e-5) and policy.numerical_error < 1e-5
    assert policy.expected_cost == pytest.approx(float(printed), abs=0.7 * 10 ** -len(printed.partition(".")[2]))
    if levels := tuple(int(ROWS[name, "sdp"][key]) for key in "sS" if ROWS[name, "sdp"][key]):
        rule = ReorderPoint(name)
        assert policy.levels(opening(name)) == levels == (rule.s, rule.S)


def test_the_suites_have_their_sizes():
    assert [len(list_problems(f"{suite}/")) for suite in ("zipkin", "zheng-federgruen", "long-run")] == [56, 24, 14]


def inar(last):
    probabilities = np.convolve(stats.binom.pmf(range(last + 1), last, 0.6), stats.poisson.pmf(range(14), 0.4))[:14]
    return [(probability / probabilities.sum(), d, d) for d, probability in enumerate(probabilities)]


CHAINS = {
    "inar": (CountDemand.inar([1] * 9, 0.6), inar, 14),
    "markov": (
        CountDemand.markov(PMFS[:2], MOVES, horizon=9),
        lambda state: [(p * q, d, s) for d, p in enumerate(PMFS[state]) for s, q in enumerate(MOVES[state])],
        2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("options", [{}, {"capacity": 4, "unit_cost": 1}, {"lost_sales": True, "unit_cost": 2}])
def test_correlated_long_runs_agree_with_a_linear_program_and_with_simulation(chain, options):
    demand, outcomes, states = CHAINS[chain]
    policy = SDP(problem := problem_of(demand, fixed_cost=4, long_run=True, **options))
    stocks = range(0 if problem.lost_sales else -22, 16)
    best = brute_force.average_cost(problem, outcomes, states, stocks, int(problem.capacity or 16))
    assert policy.expected_cost == pytest.approx(best, rel=2e-5)
    estimate = evaluate(policy, problem, episodes=128, estimator="realised", confidence=0.999)
    assert abs(estimate.mean - best) < estimate.half_width


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", list_problems("long-run/"))
def test_our_own_long_runs_cost_their_optimum_in_a_plain_simulation(name):
    policy = SDP(name)
    estimate = evaluate(policy, name, episodes=256, estimator="realised", confidence=0.9999)
    assert abs(estimate.mean - policy.expected_cost) < estimate.half_width and policy.numerical_error < 1e-4


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", ["poisson-p4-L1", "poisson-p19-L2", "poisson-p9-L4", "geometric-p4-L4", "geometric-p39-L3"]
)
def test_the_fields_rules_cost_what_the_reference_says(name):
    name = f"zipkin/{name}"
    rules = {"myopic": Myopic(name), "myopic-2": Myopic(name, 2), "capped-base-stock": CappedBaseStock(name)}
    result = compare(rules | {"best-base-stock": CappedBaseStock(name, cap=np.inf)}, name, rel_error=0.001)
    for policy, estimate in result.items():
        assert estimate.mean == pytest.approx(reference(name, policy), abs=estimate.half_width), policy


@pytest.mark.exhaustive
def test_the_best_pair_under_lost_sales_is_the_published_one():
    rule = ReorderPoint(name := "long-run/bijvank")
    estimate = evaluate(rule, name)
    assert (rule.s, rule.S) == (17, 23) and abs(estimate.mean - reference(name, "s-S")) < estimate.half_width


@pytest.mark.exhaustive
def test_with_a_long_lead_time_adp_is_no_worse_than_the_capped_base_stock():
    name = "zipkin/poisson-p9-L8"
    result = compare({"adp": ApproximateDP(name), "capped": CappedBaseStock(name)}, name, rel_error=0.002)
    assert result["capped"].mean == pytest.approx(7.5452, rel=0.004) and result.difference("adp", "capped").mean < 0
    assert result.reference_kind == "lower bound" and reference("zipkin/poisson-p9-L4") <= result.reference.mean + 1e-4
    assert result.reference.estimator == "cutting planes"


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize(
    "options", [{}, {"lead_time": 1}, {"lead_time": 2, "lost_sales": True, "initial_pipeline": [2, 1]}]
)
def test_a_myopic_rule_is_optimal_when_it_sees_to_the_end(chain, depth, options):
    horizon = options.get("lead_time", 0) + depth
    demand = (
        CountDemand.inar([1] * horizon, 0.6)
        if chain == "inar"
        else CountDemand.markov(PMFS[:2], MOVES, horizon=horizon)
    )
    problem = problem_of(demand, fixed_cost=1.5, unit_cost=0.5, **options)
    estimate = evaluate(Myopic(problem, depth), problem, episodes=100, estimator="control")
    assert estimate.mean == pytest.approx(SDP(problem).expected_cost, rel=1e-8)


def test_on_normal_demand_the_myopic_rule_is_the_newsvendors():
    problem = problem_of(MVNDemand.from_correlation([50] * 4, sd=10), fixed_cost=0, lead_time=1)
    assert Myopic(problem).act(opening(problem)) == pytest.approx(stats.norm.ppf(8 / 9, 100, 200**0.5), abs=1)
    with pytest.raises(ValueError, match="depth=2 needs count demand"):
        Myopic(problem, 2)


def test_tune_finds_fractions_and_whole_numbers_as_the_rule_needs():
    problem = problem_of(MVNDemand.from_correlation([50] * 6, sd=10), fixed_cost=0)
    found = tune(lambda z: BaseStock(problem, 50 + 10 * z), problem, {"z": (0, 3)})
    assert found["z"] == pytest.approx(stats.norm.ppf(8 / 9), abs=0.05)

    def cover(periods):
        return lambda obs: obs["forecast"][:periods].sum() * (obs["period"] % periods == 0)

    steady = replace(problem, demand=MVNDemand.from_correlation([50] * 6, sd=0), fixed_cost=200)
    assert tune(cover, steady, {"periods": (1, 6)}) == {"periods": 3}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: tune(BaseStock, p, {}), "1 to 8 parameters"),
        (lambda p: tune(BaseStock, p, {"level": (5, 1)}), r"must be \(low, high\)"),
        (lambda p: tune(lambda s: ReorderPoint(p, s, 0), p, {"s": (1, 9)}), "accepted no parameters.*at most S"),
        (lambda p: Myopic(p, 3), "depth must be a whole number from 1 to 2"),
    ],
)
def test_bad_input_to_the_rules_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(load_problem("paper/STA-1"))


def test_solving_a_finite_problem_leaves_nothing_behind_in_the_long_run_of_the_same_demand():
    used, fresh = (CountDemand.inar([3] * 9, 0.7) for _ in range(2))
    costs = {"fixed_cost": 0, "holding_cost": 1, "penalty_cost": 9, "lead_time": 3}
    SDP(Problem(used, **costs))
    found = SDP(Problem(used, long_run=True, **costs)).expected_cost
    assert found == pytest.approx(SDP(Problem(fresh, long_run=True, unit_cost=1, **costs)).expected_cost - 3)
