"""Policies that must learn the demand, and how they are scored."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from support import FAMILIES, corrlot, corrlot_json, play, problem_of, systems

from corrlot_env import CountDemand, list_problems, load_problem
from evaluation import check_policy, compare, evaluate, explain, plot_explanation, run_study
from policies import SDP, BaseStock, Empirical, RecedingHorizon, Smoothed


def newsvendor(demand, information):
    return problem_of(demand, fixed_cost=0, penalty_cost=9, lost_sales=information == "sales", information=information)


@pytest.mark.slow
@pytest.mark.parametrize(("information", "most"), [("demand", 0.07), ("sales", 0.2)])
@pytest.mark.parametrize(
    ("family", "mean"),
    [
        ("poisson", 12),
        *(pytest.param(f, m, marks=pytest.mark.slow) for f in ("poisson", "geometric") for m in (1, 5, 11)),
    ],
)
def test_empirical_learns_independent_counts_in_500_periods(family, mean, information, most):
    problem = newsvendor(getattr(CountDemand, family)([mean] * 500), information)
    result = compare({"empirical": Empirical(problem)}, problem, episodes=128, interval="plain")
    assert result.reference_kind == "optimum" and 0 < result.gap("empirical") < most - result.gap_half_width(
        "empirical"
    )


def level_after(history):
    """Of `(sales, sold out)` pairs."""
    policy = Empirical(newsvendor(CountDemand.poisson([5] * 500), "sales"))
    policy.act({"period": 0, "inventory": 0, "last_sales": 0})
    for period, (sales, sold_out) in enumerate(history, 1):
        order = policy.act({"period": period, "inventory": 1 - sold_out, "last_sales": sales})
    return order + 1 - sold_out


def test_a_sell_out_says_only_that_demand_was_at_least_the_sales():
    seen = [(value, False) for value in range(1, 21)] * 5
    assert level_after(seen) == 19  # 90 of 100, and half an imagined one, lie at or below 18
    assert level_after([(3, True)] * 100 + seen) == 19 and level_after([(3, False)] * 100 + seen) == 17
    assert level_after([(3, True)] * 50) > 6


@pytest.mark.parametrize("kind", [Empirical, Smoothed])
def test_a_learner_reads_nothing_of_the_demand(kind):
    one, other = (problem_of(CountDemand.poisson([mean] * 30), information="demand", lead_time=1) for mean in (5, 500))
    env = gym.make("CorrLot-v0", problem=one)
    assert np.array_equal(*(play(env, kind(problem).act, seed=0)[1] for problem in (one, other)))
    with pytest.raises(ValueError, match="every period, in order"):
        kind(one).act({"period": 3, "inventory": 0, "pipeline": [0], "last_demand": 4})


@pytest.mark.parametrize("kind", [Empirical, Smoothed])
@given(problem=systems())
@settings(max_examples=10)
def test_a_learner_serves_every_standard_system(kind, problem):
    problem = replace(problem, information="sales" if problem.lost_sales else "demand")
    check_policy(kind(problem), problem, episodes=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Empirical, Smoothed])
@pytest.mark.parametrize(
    "options",
    [
        {"information": "demand", "lead_time": 3},
        {"information": "demand", "fixed_cost": 0, "capacity": 9},
        {"information": "sales", "lost_sales": True, "lead_time": 1},
        {"information": "sales", "lost_sales": True, "lead_time": 2, "fixed_cost": 0},
        {"information": "sales", "lost_sales": True, "long_run": True},
    ],
)
def test_with_a_fixed_cost_a_lead_time_or_a_capacity_it_comes_near(kind, options):
    problem = problem_of(CountDemand.poisson([7] * 300), **options)
    assert 0 < compare({"it": kind(problem)}, problem, episodes=64, interval="plain").gap("it") < 0.3


def test_a_policy_with_the_model_works_out_its_forecasts_or_says_that_it_cannot():
    told = problem_of(CountDemand.inar([6] * 12, 0.8), lost_sales=True)
    hidden = replace(told, information="demand")
    assert evaluate(SDP(hidden), hidden, episodes=50).mean == pytest.approx(SDP(told).expected_cost)
    in_loops = [play(gym.make("CorrLot-v0", problem=p), RecedingHorizon(p).act, seed=3)[1] for p in (told, hidden)]
    assert in_loops[0] == pytest.approx(in_loops[1])
    censored = replace(told, information="sales")
    with pytest.raises(ValueError, match="it sees only sales"):
        evaluate(SDP(censored), censored, episodes=2)
    with pytest.raises(ValueError, match="it sees only sales"):
        play(gym.make("CorrLot-v0", problem=censored), SDP(censored).act)
    assert (
        evaluate(BaseStock(censored, 9), censored, episodes=9).mean
        == evaluate(BaseStock(told, 9), told, episodes=9).mean
    )


def test_the_control_variate_is_as_sharp_when_the_forecasts_are_hidden():
    def policy(obs):
        return max(45 - obs["inventory"], 0) * (obs["inventory"] < 20)

    told, hidden = (
        evaluate(policy, problem_of(FAMILIES["mvn"], information=kind), episodes=300) for kind in ("forecast", "demand")
    )
    assert hidden == told and hidden.estimator == "control"


def test_the_learning_curve_falls_and_adds_up_to_the_gap():
    problem = load_problem("unknown/sales-steady")
    found = explain(Empirical(problem), problem, episodes=200)
    assert found.by_period[:10].mean() > 5 * found.by_period[-40:].mean() > 0 and "last sales" in str(found)
    cost = evaluate(Empirical(problem), problem, episodes=200, estimator="control").mean
    assert found.by_period.sum() == pytest.approx(cost - SDP(problem).expected_cost)
    assert plot_explanation(found).axes[0].lines[0].get_ydata() == pytest.approx(found.by_period)


def test_a_study_can_hide_the_demand_of_any_suite(tmp_path):
    options = {"policies": ["sdp", "empirical"], "episodes": 20, "jobs": 1, "interval": "plain"}
    sdp, learner = run_study("counts/slow-52", tmp_path, information="demand", **options).rows
    assert (learner["information"], learner["interval_kind"]) == ("demand", "plain") and learner["gap"] > sdp[
        "gap"
    ] + 0.01
    with pytest.raises(ValueError, match="has changed"):
        run_study("counts/slow-52", tmp_path, **options)
    assert len(list_problems("unknown/")) == 16


@pytest.mark.slow
def test_the_command_shows_the_learners_and_the_learning_curve(tmp_path):
    found = corrlot_json("compare", "counts/inar-lost-lead-1", "--information", "sales", "--episodes", 20)
    assert (
        list(found["policies"]) == ["capped-base-stock", "empirical", "smoothed", "seasonal"]
        and "only sales" in found["left_out"]["sdp"]
    )
    shown = corrlot(
        "compare", "unknown/demand-step", "--episodes", 20, "--explain", "--plot", tmp_path / "a.png"
    ).stdout
    assert "price of learning" in shown and (tmp_path / "a.png").exists()
