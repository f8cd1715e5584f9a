"""The fast paths give what the plain ones do."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from corrlot_env import CountDemand, load_problem
from evaluation import compare, evaluate, lower_bound
from policies import BaseStock, RecedingHorizon, StaticRS


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper/LCY1-9", "systems/lead-3", "systems/prices", "systems/discount"])
def test_a_static_plans_own_control_is_unbiased_and_far_tighter(name):
    problem = replace(load_problem(name), initial_inventory=30)
    policy = StaticRS(problem, solver="recursion")
    own, plain = (
        evaluate(policy, problem, episodes=n, estimator=e) for n, e in ((40_000, "control"), (400_000, "expected"))
    )
    assert own.mean == pytest.approx(plain.mean, abs=1.5 * np.hypot(own.half_width, plain.half_width))
    assert own.half_width < 1.5 * plain.half_width


@pytest.mark.slow
@pytest.mark.parametrize("kind", [StaticRS, BaseStock])
@pytest.mark.parametrize(
    "options",
    [{}, {"lead_time": 2}, {"capacity": 180, "unit_cost": 2, "discount": 0.9}, {"lost_sales": True, "unit_cost": 1}],
    ids=str,
)
def test_a_table_that_follows_the_policy_is_an_unbiased_and_far_tighter_control(kind, options):
    problem = replace(load_problem("hard/regimes-16"), initial_pipeline=None, **options)
    policy = kind(problem)
    own = evaluate(policy, problem, estimator="control", rel_error=0.001)
    plain = evaluate(policy, problem, estimator="realised", episodes=100_000)
    assert own.mean == pytest.approx(plain.mean, abs=1.5 * np.hypot(own.half_width, plain.half_width))
    assert own.episodes < 10_000  # the optimal policy's table needs up to 100,000


@pytest.mark.slow
def test_threads_change_no_result():
    name, options = "mmfe/add-h3-18", {"episodes": 6000, "rel_error": 0.005}
    policies = {"rhc": RecedingHorizon(name), "static": StaticRS(name), "base": BaseStock(name)}
    together = compare(policies, name, **options)
    assert [together[key] for key in policies] == [evaluate(policy, name, **options) for policy in policies.values()]
    assert together.reference == lower_bound(name, rel_error=0.005)


@pytest.mark.parametrize(
    "demand", [CountDemand.negative_binomial([0.1, 5, 900], 2000), CountDemand.inar([4, 6, 8], 0.5)]
)
def test_the_compiled_sampler_gives_the_same_counts(demand):
    np.testing.assert_array_equal(demand.sample(3000, seed=0)[:1000], demand.sample(1000, seed=0))


@pytest.mark.parametrize("name", ["mmfe/add-h6-52", "mmfe/mult-h6-52", "systems/lead-3", "zipkin/poisson-p4-L4"])
def test_the_compiled_encoding_follows_its_formulas_on_the_full_forecast(name):
    count, rng = 300, np.random.default_rng(0)
    learning, plain = (gym.make_vec(id_, count, problem=name) for id_ in ("CorrLotRL-v0", "CorrLot-v0"))
    (features, _), (obs, _) = learning.reset(seed=0), plain.reset(seed=0)
    encoding, lead = learning.unwrapped.encoding, load_problem(name).lead_time
    sd = (np.diag(load_problem(name).process.conditional_covariance(0)).mean() * (lead + 1)) ** 0.5
    mean, cycle = load_problem(name).demand.mean.mean(), load_problem(name).cycle_length
    for _ in range(min(load_problem(name).horizon, 40)):
        pipeline, window = obs.get("pipeline", np.zeros((count, 0))), len(encoding.names) - 4 - lead
        surplus = obs["inventory"] + pipeline.sum(1) - obs["forecast"][:, : lead + 1].sum(1)
        stocks = np.column_stack([obs["inventory"], surplus]) / (cycle * mean)
        expected = [
            stocks,
            np.tanh(surplus / (3 * sd)),
            obs["forecast"][:, :window] / mean - 1,
            pipeline / (cycle * mean),
        ]
        np.testing.assert_allclose(features[:, 1:], np.column_stack(expected).clip(-100, 100), rtol=2e-7, atol=1e-12)
        actions = rng.uniform(-1, 1, (count, 2))
        # As the manual has it: cover from half a period to 2.5 cycles and more, each at least half a mean demand.
        most = min(2.5 * cycle + 1, load_problem(name).span + 1) + 3 * sd / mean
        periods = 0.5 + (actions[:, 1] + 1) / 2 * (most - 0.5)
        ahead = np.pad(obs["forecast"], ((0, 0), (0, 99)))[:, lead : lead + 99].clip(mean / 2)
        level = obs["forecast"][:, :lead].sum(1) + ((periods[:, None] - np.arange(99)).clip(0, 1) * ahead).sum(1)
        orders = (level - obs["inventory"] - pipeline.sum(1)).clip(0) * (actions[:, 0] > 0)
        (features, *_), (obs, *_) = learning.step(actions), plain.step(orders)
