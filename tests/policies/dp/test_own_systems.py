"""The exact optimum of a user's own system, and what is said when there is none."""

import pickle
import runpy

import numpy as np
import pytest
from own_systems import LateSupplier, LostSales, Tabulated, TwoSuppliers, brute_force
from scipy.stats import binom, poisson
from support import COUNTS, MOVES, PMFS, ROOT, opening, problem_of

import policies
from corrlot_env import ARMADemand, CountDemand, Problem, System, save_problem
from corrlot_env.systems import Dynamics
from evaluation import check_system, compare, evaluate, explain, lower_bound
from policies import SDP, ApproximateDP
from policies.dp import choice, solve

POISSON = CountDemand.poisson([5] * 20)


def test_the_late_supplier_has_its_known_optima():
    assert SDP(Problem(POISSON, system=LateSupplier())).expected_cost == pytest.approx(312.03997, abs=5e-6)
    assert SDP(Problem(POISSON, system=LateSupplier(), long_run=True)).expected_cost == pytest.approx(
        13.678972, abs=1e-6
    )


@pytest.mark.parametrize(("lead", "penalty", "published"), [(1, 4, 4.04), (1, 9, 5.44), (2, 4, 4.40), (2, 9, 6.09)])
def test_zipkins_system_as_a_class_has_his_optima(lead, penalty, published):
    optimum = SDP(Problem(POISSON, system=LostSales(lead, penalty), long_run=True)).expected_cost
    assert optimum == pytest.approx(published, abs=0.005)
    assert optimum == pytest.approx(SDP(f"zipkin/poisson-p{penalty}-L{lead}").expected_cost, rel=1e-7)


def independent(period, known):
    return [(d, p, 0) for d, p in enumerate(PMFS[period])]


def markov(period, regime):
    return [(d, p * move, j) for d, p in enumerate(PMFS[regime]) for j, move in enumerate(MOVES[regime])]


def inar(period, last):
    means = [0, 0.5, 0.9, 0.6, 0.5]
    pmf = np.convolve(
        binom(last, 0.6).pmf(range(last + 1)), poisson(means[period + 1] - 0.6 * means[period]).pmf(range(12))
    )
    return [(d, p, d) for d, p in enumerate(pmf[:12]) if p > 1e-9]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("outcomes", [independent, markov, inar])
def test_random_small_systems_agree_with_brute_force(outcomes, seed):
    system, discount = Tabulated(np.random.default_rng(seed), 4, 20), (1.0, 0.9)[seed % 2]
    problem = Problem(COUNTS[outcomes.__name__], system=system, discount=discount)
    optimum = brute_force(system, 4, outcomes, discount, first=int(outcomes is markov))
    assert SDP(problem).expected_cost == pytest.approx(optimum, abs=1e-5)
    result = compare({"sdp": SDP(problem), "idle": lambda obs: 0}, problem, episodes=300)
    assert (
        result["sdp"].mean == pytest.approx(optimum, abs=1e-5) and result.gap("idle") >= -1e-9 and not result.warnings
    )


def test_several_orders_at_once_agree_with_brute_force():
    problem = Problem(COUNTS["markov"], system=TwoSuppliers())
    assert SDP(problem).expected_cost == pytest.approx(brute_force(TwoSuppliers(), 4, markov, first=1))
    assert SDP(problem).act(opening(problem)).shape == (2,)


@pytest.mark.slow
@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize(("system", "order"), [(LateSupplier(), 6), (TwoSuppliers(), [2, 1])])
def test_estimators_agree_and_regret_adds_up_to_the_gap(system, order, long_run):
    problem = Problem(CountDemand.markov([poisson(2), poisson(6)], MOVES, horizon=8), system=system, long_run=long_run)
    rule = type("Rule", (), {"act": None, "act_batch": lambda self, obs: np.array([order] * len(obs["period"]))})()
    rule.act, rule.act_batch, count = lambda obs: order, rule.act_batch, 16 if long_run else 3000
    realised, *others = (
        evaluate(rule, problem, episodes=count, estimator=e) for e in ("realised", "expected", "control")
    )
    for other in others:
        assert abs(other.mean - realised.mean) < 1.5 * np.hypot(other.half_width, realised.half_width)
        assert sum(other.parts.values()) == pytest.approx(other.mean)
    found = explain(rule, problem, episodes=count)
    assert found.total == pytest.approx(others[1].mean - SDP(problem).expected_cost, rel=0.01)
    assert "Worst decisions" in str(found)


class Closing(System):
    """May close for good, and then pays a rent of 3 in place of its usual 5; or stay open, with 1 in the end."""

    orders = (0, 1, 2)

    def start(self):
        return [0]

    def step(self, period, state, order, demand, event):
        return np.where(state == 0, order[:, None], state), np.array([5, 3, 1])[state[:, 0]]


def test_a_choice_that_cannot_be_undone_has_the_optimum_of_its_opening_state():
    policy = SDP(problem := Problem(POISSON, system=Closing(), long_run=True))
    assert policy.expected_cost == pytest.approx(1) and policy.numerical_error < 1e-5
    assert policy.act(opening(problem)) == 2


def test_past_the_size_limit_policies_are_compared_and_the_result_says_why_it_has_no_gap():
    problem = Problem(ARMADemand([9] * 20, ar=[0.5], sigma=1), system=LostSales(12, 9))
    result = compare({"a": lambda obs: 6, "b": lambda obs: 12}, problem, episodes=200)
    assert result.reference_kind == "none" and np.isnan(result.gap("a")) and not result.warnings
    assert "no gap to show: the problem is about" in str(result)
    for refusing in (SDP, ApproximateDP, lower_bound, lambda p: explain(lambda obs: 0, p)):
        with pytest.raises(ValueError, match="times too large"):
            refusing(problem)


@pytest.mark.parametrize(
    "name", ["StaticRS", "RecedingHorizon", "BaseStock", "CappedBaseStock", "ReorderPoint", "Myopic"]
)
def test_a_policy_of_the_standard_system_declines_any_other(name):
    problem = Problem(POISSON, system=LateSupplier())
    with pytest.raises(ValueError, match=f"{name} does not apply.*standard system.*LateSupplier"):
        getattr(policies, name)(problem)
    with pytest.raises(ValueError, match="was built for the standard system"):
        evaluate(policies.BaseStock(problem_of(POISSON)), problem, episodes=2)


def test_every_solution_declines_a_kind_of_system_that_it_has_never_met():
    class Novel(type(Problem(POISSON, system=LateSupplier()).dynamics)):
        model = Dynamics.model

    problem = Problem(CountDemand.poisson([4] * 3), system=LateSupplier())
    vars(problem)["dynamics"] = Novel(LateSupplier(), problem.process, 1.0)
    assert [name for applies, name in choice._SOLVERS if applies(problem)] == []
    assert solve(problem).why_no_policy == "no solution knows LateSupplier"


def test_the_standard_keywords_are_refused_and_a_problem_keeps_its_own_copy(tmp_path):
    with pytest.raises(ValueError, match="fixed_cost, lead_time belongs to the standard system"):
        Problem(POISSON, system=LateSupplier(), fixed_cost=0, lead_time=1)
    with pytest.raises(TypeError, match="needs holding_cost, penalty_cost"):
        Problem(POISSON, fixed_cost=1)
    with pytest.raises(ValueError, match="must be an instance"):
        Problem(POISSON, system=LateSupplier)
    system = LostSales(1, 4)
    problem = Problem(POISSON, system=system)
    system.penalty = 9
    assert pickle.loads(pickle.dumps(problem)) == problem == Problem(POISSON, system=LostSales(1, 4))
    assert problem != Problem(POISSON, system=system)
    with pytest.raises(ValueError, match="LostSales is code"):
        save_problem(problem, tmp_path / "p.toml")


def faulty(step, **members):
    members = {"orders": [0, 1], "start": lambda self: [7], "step": staticmethod(step), **members}
    return type("Mine", (System,), members)()


def sound(period, state, order, demand, event):
    return state, 1.0 * demand


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (
            faulty(lambda t, s, q, d, e: (s + 1, d + 1 / (2 - t))),
            r"Mine.step failed in period 2, with state \[9\].*ZeroDiv",
        ),
        (faulty(lambda t, s, q, d, e: (s, 1 / (d - 4))), r"with state \[7\], order \d, demand 4 .*must be finite"),
        (faulty(lambda t, s, q, d, e: (s[:, 0], d)), r"next state must have shape \(2, 1\)"),
        (faulty(lambda t, s, q, d, e: (s, s)), r"cost must have shape \(2,\)"),
        (faulty(lambda t, s, q, d, e: (s / 2, d)), "must be whole numbers"),
        (faulty(lambda t, s, q, d, e: s), "must return the next state and the cost"),
        (faulty(lambda t, s, q, d, e: (s, {f"part {t}": d})), "same parts|must have the parts"),
        (faulty(lambda t, s, q, d, e: (s, np.random.default_rng().random(len(d)))), "randomness or a memory"),
        (faulty(lambda t, s, q, d, e: (s, d - d.mean())), "rows of a batch affect each other"),
        (faulty(sound, orders=None), "needs an attribute `orders`"),
        (faulty(sound, events=[0.5, 0.6]), "must sum to 1"),
        (faulty(sound, start=lambda self: 1 / 0), "Mine.start failed"),
    ],
)
def test_a_fault_is_named_by_the_check_and_by_the_evaluator(system, message):
    with pytest.raises(AssertionError, match=message):
        check_system(system)
    with pytest.raises(ValueError, match=message):
        evaluate(lambda obs: 0, Problem(POISSON, system=system), episodes=5)


@pytest.mark.parametrize("name", ["random_lead_times", "packs_and_salvage"])
def test_the_examples_are_short_and_their_optimum_is_what_its_policy_pays(name):
    path = ROOT / f"examples/{name}.py"
    problem = runpy.run_path(str(path))["problem"]
    check_system(problem.system, problem.demand)
    estimate = evaluate(SDP(problem), problem, episodes=64 if problem.long_run else 5000, estimator="realised")
    assert (
        abs(estimate.mean - SDP(problem).expected_cost) < estimate.half_width
        and len(path.read_text().splitlines()) < 30
    )
