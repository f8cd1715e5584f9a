import shutil
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import expon, norm
from support import FAMILIES, ROOT, corrlot, corrlot_json, opening, play, problem_of

from corrlot_env import ARMADemand, Demand, load_problem, save_problem
from evaluation import check_demand, compare, evaluate, explain, lower_bound, plot_decisions, plot_episode, run_study
from policies import SDP, ApproximateDP, BaseStock, CappedBaseStock, RecedingHorizon, StaticRS
from policies.dp import solve

MEAN = np.array([100.0, 120, 90, 80, 110, 100])


@dataclass
class Lags(Demand):
    """Autoregressive, with its last deviations as the state. Its field `mean` hides the usual attribute."""

    mean: np.ndarray
    ar: tuple
    horizon: int = 6

    def start(self):
        return np.zeros(len(self.ar))

    def step(self, period, state, noise):
        demand = self.mean[period] + state @ self.ar + 20 * noise[:, 0]
        return demand, self.observe(period, state, demand)

    def observe(self, period, state, demand):
        return np.column_stack([demand - self.mean[period], state[:, :-1]])


def pair(ar=(0.7,), **options):
    demands = Lags(MEAN, ar), ARMADemand(MEAN, ar=ar, sigma=20)
    return [problem_of(demand, **{"fixed_cost": 300, **options}) for demand in demands]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("ar", [(0.7,), (0.5, 0.3), (0.3, 0.2, -0.2, 0.1, 0.2)])
def test_estimated_forecasts_and_covariances_are_those_of_the_same_built_in_process(ar):
    own, built_in = pair(ar)
    for reset in ({"seed": 3}, {"options": {"demand": MEAN + 25}}):
        mine, theirs = (play(gym.make("CorrLot-v0", problem=p), lambda obs: 0, **reset)[0] for p in (own, built_in))
        np.testing.assert_allclose([obs["forecast"] for obs in mine], [obs["forecast"] for obs in theirs], atol=0.05)
    assert mine[2]["demand_state"][0] == pytest.approx(25)
    np.testing.assert_allclose(own.demand.conditional_covariance(2), built_in.demand.conditional_covariance(2), atol=30)
    assert BaseStock(own).act(opening(own)) == pytest.approx(BaseStock(built_in).act(opening(built_in)), abs=0.2)
    check_env(gym.make("CorrLot-v0", problem=own).unwrapped), check_demand(own.demand)


OPTIONS = {
    "none": {},
    "lead time": {"lead_time": 2, "initial_pipeline": [110, 130]},
    "lost sales": {"lost_sales": True, "unit_cost": 2},
    "capacity": {"capacity": 170, "fixed_cost": 100},
    "by period": {"fixed_cost": [100, 400] * 3, "unit_cost": [1, 1, 4, 1, 2, 1], "discount": 0.9},
    "high penalty": {"penalty_cost": 1000},
    "no fixed cost": {"fixed_cost": 0, "initial_inventory": -50},
}


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
def test_an_ar1_of_ones_own_is_enclosed_within_0_3_percent(option):
    own, built_in = pair(**OPTIONS[option])
    optimum, result = SDP(built_in).expected_cost, compare({"adp": ApproximateDP(own)}, own, rel_error=0.001)
    assert 0.997 * optimum < result.reference.mean < optimum + result.reference.half_width
    assert optimum - result["adp"].half_width < result["adp"].mean < 1.003 * optimum


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:demand is negative")
def test_the_bound_stays_tight_when_returns_pile_up():
    mean = np.full(6, 5.0)
    own, built_in = (problem_of(d, fixed_cost=30) for d in (Lags(mean, (0.0,)), ARMADemand(mean, sigma=20)))
    assert lower_bound(own, episodes=300).mean == pytest.approx(SDP(built_in).expected_cost, rel=0.002)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fixed", [0, 300])
def test_under_lost_sales_with_a_lead_time_adp_matches_the_built_in_one(fixed):
    problems = pair(fixed_cost=fixed, lost_sales=True, lead_time=2, initial_pipeline=[110, 130])
    mine, theirs = (evaluate(ApproximateDP(p), p, episodes=20_000, estimator="realised").mean for p in problems)
    assert lower_bound(problems[0], episodes=100).mean < mine < 1.01 * theirs


@pytest.mark.slow
@pytest.mark.parametrize("option", ["none", "lead time", "lost sales", "capacity"])
def test_a_spoiled_table_leaves_the_bound_valid_and_the_estimate_unbiased(option):
    own, built_in = pair(**OPTIONS[option])
    optimal, rng = SDP(built_in), np.random.default_rng(0)
    for sheet in solve(own).values.values.values():
        sheet.by_feature[:] *= 0.7
        sheet.by_feature[0] += rng.normal(0, 0.3, len(sheet.nodes))  # the constant feature, in periods' demands
        sheet.by_node[:] = sheet.by_feature.T
    bound, estimate = lower_bound(own, episodes=200), evaluate(optimal, own, episodes=8000, estimator="control")
    solve.cache_clear()
    assert bound.mean < optimal.expected_cost and abs(estimate.mean - optimal.expected_cost) < 1.5 * estimate.half_width


@pytest.mark.slow
@pytest.mark.parametrize("kind", [StaticRS, RecedingHorizon, ApproximateDP, BaseStock, CappedBaseStock])
def test_every_policy_plays_the_same_in_a_loop_a_vector_and_the_evaluator(kind):
    problem = replace(load_problem("hard/promotions-lost"), lead_time=1, capacity=400, discount=0.99)
    policy, vector = kind(problem), gym.make_vec("CorrLot-v0", 2, problem=problem)
    obs, total = vector.reset(seed=5)[0], 0
    for _ in range(problem.horizon):
        obs, rewards, *_ = vector.step(policy.act_batch(obs))
        total -= rewards
    assert -play(gym.make("CorrLot-v0", problem=problem), policy.act, seed=5)[1].sum() == pytest.approx(total[0])
    assert evaluate(policy, problem, episodes=2, seed=5, estimator="realised").mean == pytest.approx(total.mean())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hard/volatile-24", "hard/heavy-tail-16", "counts/outbreaks-lead-2"])
def test_explanations_plots_and_the_learning_environment_work(name):
    policy = RecedingHorizon(name)
    result = compare({"rhc": policy}, name, episodes=500, rel_error=0.005)
    assert explain(policy, name, episodes=500).total == pytest.approx(
        result["rhc"].mean - result.reference.mean, rel=0.3
    )
    mine, best = (axes.collections[0].get_array() for axes in plot_decisions(policy, name).axes[:2])
    assert mine.count() and best.count() and len(plot_episode(policy, name, period=3).axes[1].collections) == 2
    env = gym.make("CorrLotRL-v0", problem=name, reward="expected")
    vector = gym.make_vec("CorrLotRL-v0", 1, problem=name, reward="expected")
    rewards = [play(each, lambda obs, e=each: e.action_space.high / 2, seed=1)[1].ravel() for each in (env, vector)]
    np.testing.assert_allclose(*rewards)


class Exponential(Demand):
    horizon = 3

    def step(self, period, state, noise):
        return -50 * np.log(norm.sf(noise[:, 0])), state


@pytest.mark.exhaustive
@pytest.mark.parametrize("estimator", ["realised", "expected", "control"])
def test_intervals_cover_a_closed_form_cost_at_their_stated_rate(estimator):
    problem = problem_of(Exponential(), fixed_cost=0)
    policy, exact = BaseStock(problem, 80), 3 * (80 - 50 + 9 * 50 * expon.sf(80, scale=50))
    runs = [evaluate(policy, problem, episodes=1000, seed=seed, estimator=estimator) for seed in range(200)]
    assert sum(abs(run.mean - exact) > run.half_width for run in runs) <= 10
    assert np.mean([run.mean for run in runs]) == pytest.approx(
        exact, abs=4 * np.std([r.mean for r in runs]) / 200**0.5
    )


def faulty(step, **members):
    return type("Mine", (Demand,), {"horizon": 3, "start": lambda self: [7.0], "step": staticmethod(step), **members})()


def sound(period, state, noise):
    return 50 + noise[:, 0], state + 1


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (
            faulty(lambda t, s, z: (z[:, 0] + 1 / (2 - t), s + 1)),
            r"Mine.step failed in period 2, with state \[9.0\].*ZeroDiv",
        ),
        (
            faulty(lambda t, s, z: (np.log(2.5 + z[:, 0]), s)),
            r"step failed in period \d, with state \[7.0\] and noise \[-[2-9].*nan",
        ),
        (faulty(lambda t, s, z: (z, s)), r"step failed in period 0.*demand must have shape \(16,\), got \(16, 1\)"),
        (faulty(lambda t, s, z: (z[:, 0], s[:, 0])), r"next state must have shape \(16, 1\)"),
        (faulty(lambda t, s, z: z[:, 0]), "must return the demand and the next state"),
        (faulty(lambda t, s, z: (np.random.default_rng().random(len(s)), s)), "randomness or a memory of its own"),
        (faulty(lambda t, s, z: (z[:, 0] - z.mean(), s)), "rows of a batch affect each other"),
        (faulty(sound, forecast=lambda self, t, s: s), r"Mine.forecast failed in period 0.*shape \(16, 3\)"),
        (faulty(sound, horizon=0), "Mine: horizon must be a whole number"),
    ],
)
def test_a_fault_is_named_by_the_check_and_by_the_evaluator(demand, message):
    with pytest.raises(AssertionError, match=message):
        check_demand(demand)
    with pytest.raises(ValueError, match=message):
        evaluate(lambda obs: 0, problem_of(demand), episodes=5)


def test_a_biased_forecast_is_found():
    for demand in (faulty(sound, forecast=lambda self, t, s: np.full((len(s), 3 - t), 50)), *FAMILIES.values()):
        check_demand(demand)
    with pytest.raises(AssertionError, match=r"period 0 is biased: it averages 50\.5"):
        check_demand(faulty(sound, forecast=lambda self, t, s: np.full((len(s), 3 - t), 50.5)))


def test_a_problem_keeps_its_own_copy_and_is_never_a_file(tmp_path):
    demand = Lags(MEAN, (0.7,))
    problem = problem_of(demand)
    demand.ar = (0.0,)
    assert problem == problem_of(Lags(MEAN, (0.7,))) != problem_of(demand)
    with pytest.raises(ValueError, match="Lags is code"):
        save_problem(problem, tmp_path / "p.toml")
    with pytest.raises(ValueError, match="can only be sampled"):
        SDP(problem)


@pytest.mark.exhaustive
def test_the_command_takes_a_file_and_a_study_notices_its_changes(tmp_path):
    file = tmp_path / shutil.copy(ROOT / "examples/own_demand.py", tmp_path)
    report = corrlot_json("compare", "own_demand.py:problem", "--rel-error", 0.002, cwd=tmp_path)
    bound, adp = report["reference"], report["policies"]["adp"]
    assert (
        bound["mean"] - bound["half_width"] < 3724 + 2
        and adp["mean"] + adp["half_width"] > 3724 - 2
        and adp["gap"] < 0.003
    )
    study = "study", "own_demand.py:problem", "--out", "out", "--policy", "rhc", "--episodes", 50, "--rel-error", 0.01
    first = corrlot_json(*study, "--jobs", 2, cwd=tmp_path)
    assert corrlot_json(*study, cwd=tmp_path) == first and first["results"][0]["gap"] > 0
    file.write_text(file.read_text().replace("0.25]", "0.2500001]"))
    assert "problem 'problem' has changed" in corrlot(*study, cwd=tmp_path, status=2).stderr


@pytest.mark.slow
def test_a_study_takes_live_problems_to_its_workers(tmp_path):
    problems = {"own": problem_of(faulty(sound)), "named": "hard/lumpy-20"}
    rows = run_study(problems, tmp_path, policies=["adp"], episodes=500, rel_error=0.01, jobs=2).rows
    assert [row["instance"] for row in rows] == list(problems) and all(abs(row["gap"]) < 0.02 for row in rows)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    ["regimes-lead-2", "hidden-regimes-lost", "lumpy-20", "volatile-capacity", "obsolescence-24", "subscribers-24"],
)
def test_adp_is_certified_on_the_hard_suite(name):
    problem = load_problem(f"hard/{name}")
    gap = compare({"adp": ApproximateDP(problem)}, problem, rel_error=0.002).gap("adp")
    assert -0.002 < gap < 0.003
