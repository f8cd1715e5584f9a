import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.stats import norm
from support import FAMILIES, certain, problem_of, systems

from corrlot_env import MVNDemand
from evaluation import PolicyError, compare, evaluate
from policies import SDP, BaseStock, RecedingHorizon

ESTIMATORS = ("realised", "expected", "control")
NEWSVENDOR = problem_of(MVNDemand.from_correlation([50] * 3, sd=5), fixed_cost=10)


def period_cost(closing, sd):
    short = sd * norm.pdf(closing / sd) - closing * norm.sf(closing / sd)
    return closing + 9 * short


class OneOrder:
    """Orders once, so that the closing inventories are normal and the cost has a closed form."""

    def __init__(self, quantity, blunder=0.0, seed=0):
        self.quantity, self.blunder, self.rng = quantity, blunder, np.random.default_rng(seed)

    def act(self, obs):
        return float(self.act_batch({"period": np.array([obs["period"]])})[0])

    def act_batch(self, obs):
        rare = self.rng.random(len(obs["period"])) < 0.001
        return (self.quantity + self.blunder * rare) * (obs["period"] == 0)

    def cost(self):
        def given_order(quantity):
            return 10 + sum(period_cost(quantity - 50 * t, 5 * t**0.5) for t in (1, 2, 3))

        return 0.999 * given_order(self.quantity) + 0.001 * given_order(self.quantity + self.blunder)


def misses(policy_of, **settings):
    estimates = [evaluate(policy_of(seed), NEWSVENDOR, seed=seed, **settings) for seed in range(200)]
    assert min(estimate.half_width for estimate in estimates) > 0
    return sum(abs(e.mean - policy_of(0).cost()) > e.half_width for e in estimates)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_interval_covers_a_closed_form_cost_at_its_stated_rate(estimator):
    # Of 200 runs, 98% coverage misses more than 10 with a chance of 0.3%.
    assert misses(lambda seed: OneOrder(152), estimator=estimator, rel_error=0.004) <= 10


@pytest.mark.slow
def test_the_interval_is_not_simply_too_wide():
    assert 25 <= misses(lambda seed: OneOrder(152), estimator="realised", episodes=2000, confidence=0.8) <= 55


@pytest.mark.exhaustive
@pytest.mark.parametrize(("blunder", "rel_error"), [(150, 0.003), (700, 0.01), (10_000, 0.1)])
def test_coverage_holds_for_a_policy_that_blunders_once_in_1000_episodes(blunder, rel_error):
    assert misses(lambda seed: OneOrder(152, blunder, seed + 1000), estimator="control", rel_error=rel_error) <= 10


def test_an_interval_has_no_width_only_if_the_cost_is_certain():
    assert evaluate(SDP(NEWSVENDOR), NEWSVENDOR, episodes=100).half_width > 0
    fixed = problem_of(certain([50, 50, 50]))
    assert evaluate(OneOrder(150, 500), fixed, episodes=20).half_width > 0
    assert evaluate(BaseStock(fixed), fixed, episodes=20).half_width == 0


class Wild:
    def __init__(self, quantity):
        self.quantity = quantity

    def act(self, obs):
        return float(self.act_batch(obs))

    def act_batch(self, obs):
        return self.quantity * (obs["forecast"][..., 0] > 24)


def assert_estimators_agree(policy, problem, episodes):
    estimates = [evaluate(policy, problem, episodes=episodes, estimator=e, confidence=0.9999) for e in ESTIMATORS]
    for estimate in estimates:
        assert abs(estimate.mean - estimates[1].mean) <= estimate.half_width + estimates[1].half_width
        assert estimate.ordering_cost + estimate.holding_cost + estimate.penalty_cost == pytest.approx(estimate.mean)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("policy_of", [RecedingHorizon, lambda p: Wild(0), lambda p: Wild(45), lambda p: Wild(1e5)])
def test_the_estimators_agree_for_good_and_very_bad_policies(family, policy_of):
    assert_estimators_agree(policy_of(problem_of(family)), problem_of(family), 30_000)


@pytest.mark.slow
@given(systems())
@settings(max_examples=30)
def test_the_estimators_agree_for_any_options(problem):
    assert_estimators_agree(BaseStock(problem), problem, 15_000)


def test_the_control_variate_needs_30_times_fewer_episodes():
    estimate = evaluate(RecedingHorizon("paper/LCY1-9"), "paper/LCY1-9")
    assert estimate.converged and estimate.estimator == "control" and estimate.episodes <= 1_200_000 / 30
    assert estimate.half_width <= 2e-4 * estimate.mean


def test_the_summary_figures_match_a_calculation_by_hand():
    estimate = evaluate(lambda obs: 15 * (obs["period"] != 1), problem_of(certain([10, 10, 20])), episodes=3)
    assert (estimate.ordering_cost, estimate.holding_cost, estimate.penalty_cost) == (120, 5, 8 * (5 + 10))
    assert (estimate.orders, estimate.fill_rate) == (2, 25 / 40)


def test_a_result_does_not_depend_on_batching_or_company():
    problem = problem_of("mvn")
    policy = RecedingHorizon(problem)
    result = compare({"batch": policy, "single": policy.act, "other": BaseStock(problem)}, problem, rel_error=0.002)
    assert result["batch"] == result["single"] == evaluate(policy, problem, rel_error=0.002)
    assert result.difference("batch", "single").mean == 0


def test_a_difference_is_paired_and_a_gap_is_a_fraction():
    result = compare({"a": OneOrder(152), "b": OneOrder(153)}, NEWSVENDOR, episodes=20_000, estimator="realised")
    difference = result.difference("b", "a")
    assert abs(difference.mean - (OneOrder(153).cost() - OneOrder(152).cost())) <= difference.half_width
    assert difference.mean == -result.difference("a", "b").mean and difference.half_width < result["a"].half_width / 4
    assert result.gap("a") == result["a"].mean / SDP(NEWSVENDOR).expected_cost - 1
    assert "gap to optimum" in str(result)


def test_a_stateful_policy_is_reset_and_run_one_episode_at_a_time():
    class Counter:
        def reset(self):
            self.calls = 0

        def act(self, obs):
            assert self.calls == obs["period"]
            self.calls += 1
            return 50

    assert evaluate(Counter(), NEWSVENDOR, episodes=9).orders == 3


def test_a_subclass_is_judged_by_its_own_act():
    class Idle(RecedingHorizon):
        def act(self, obs):
            return 0

    assert evaluate(Idle(NEWSVENDOR), NEWSVENDOR, episodes=5).orders == 0


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("fault", ["raise", -1.0, np.nan])
def test_a_failure_names_the_episode_period_and_observation(batched, fault):
    first_demands = NEWSVENDOR.demand.sample(500, seed=0)[:, 0]

    def act(obs):
        wrong = (obs["period"] == 1) & (obs["last_demand"] > 60)
        if fault == "raise":
            return 0 / int(not np.any(wrong)) * obs["inventory"] ** 2
        return np.where(wrong, fault, 0.0)

    policy = type("Faulty", (), {"act": staticmethod(act), "act_batch": staticmethod(act)})() if batched else act
    episode = np.argmax(first_demands > 60)
    with pytest.raises(PolicyError, match=f"(?s)episode {episode}, period 1.*inventory=") as caught:
        evaluate(policy, NEWSVENDOR)
    assert caught.value.observation["last_demand"] == first_demands[episode]


def test_the_episode_limit_warns_and_returns_the_estimate():
    with pytest.warns(UserWarning, match="max_episodes=1,500"):
        estimate = evaluate(OneOrder(152), NEWSVENDOR, max_episodes=1500)
    assert (estimate.episodes, estimate.converged) == (1500, False) and "not converged" in str(estimate)


def test_memory_does_not_grow_with_the_episodes():
    peaks = []
    for episodes in (1, 150_000, 1_500_000):
        tracemalloc.start()
        evaluate(OneOrder(152), NEWSVENDOR, episodes=episodes, estimator="expected")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    "bad", [{"rel_error": 0}, {"confidence": 98}, {"seed": -1}, {"episodes": 0.5}, {"estimator": "realized"}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        evaluate(OneOrder(1), NEWSVENDOR, **bad)
