"""An interval is as wide as its evidence, and a result says when orders were changed."""

from dataclasses import dataclass
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from corrlot_env import CountDemand, Perishable, Problem, System
from evaluation import compare, evaluate, progress, run_study
from evaluation.study.aggregates import mean_gaps
from policies import SDP, AgentPolicy, BaseStock, RecedingHorizon

FEW = {"episodes": 64, "interval": "plain"}
# Chosen before any was tried. The first two are those on which Student's interval alone was known to fail.
RECIPE_PROBLEMS = [
    *("paper/LCY1-9", "paper/EMP1-2", "paper/STA-1", "arma/ar1-pos-12", "arma/ar1-neg-12", "mmfe/add-h1-12"),
    *("systems/lost", "systems/lead-1", "systems/capacity-tight", "counts/lumpy-24"),
]


def covering(name):
    policy = RecedingHorizon(name)
    true = evaluate(policy, name, episodes=200_000, seed=777, interval="plain", estimator="control")
    runs = [evaluate(policy, name, seed=seed, interval="plain", rel_error=0.005) for seed in range(200)]
    return sum(abs(run.mean - true.mean) <= run.half_width + true.half_width for run in runs), runs


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if "paper" in name else pytest.mark.exhaustive)
        for name in RECIPE_PROBLEMS
    ],
)
def test_the_recipe_for_slow_policies_covers(name):
    assert covering(name)[0] >= 190


@pytest.mark.slow
def test_a_long_run_whose_warm_up_there_was_no_time_to_check_has_no_interval(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr("corrlot_env.compiled.seconds_compiling", lambda: 0.0)
    problem = Problem(CountDemand.poisson([5] * 50), fixed_cost=0, holding_cost=1, penalty_cost=9, long_run=True)

    def slow(obs):
        clock.now += 0.0005
        return min(6, max(1000 - obs["inventory"], 0))

    with pytest.warns(UserWarning, match="time ran out before its cost per period was seen to settle"):
        assert evaluate(slow, problem, interval="plain", time_limit=5).half_width == np.inf
    assert clock.now < 6
    found = evaluate(slow, problem, interval="plain", time_limit=200, rel_error=0.01)
    assert found.interval[0] - 0.1 < 993.5 < found.interval[1] + 0.1


class Kiosk(System):
    orders = range(6)

    def start(self):
        return [0]

    def step(self, period, state, order, demand, event):
        return state, order - 5 * np.minimum(order, demand)


def test_a_training_runs_gap_to_a_profit_is_the_share_that_is_lost(tmp_path):
    demand = np.arange(40)
    profits = [5 * stats.poisson(3).pmf(demand) @ np.minimum(order, demand) - order for order in range(6)]
    suite = {"kiosk": Problem(CountDemand.poisson([3] * 4), system=Kiosk())}
    study = run_study(suite, tmp_path, policies={"m": [lambda obs: 1, lambda obs: 2]}, episodes=200, jobs=1)
    assert [run["gap"] for run in study.runs] == pytest.approx(1 - np.array(profits[1:3]) / max(profits))


@pytest.mark.slow
def test_a_suites_mean_has_the_spread_of_each_runs_own_mean(tmp_path):
    """Each run is bad on a problem of its own, so that their means over the suite are nearly the same."""
    suite = {f"{mean}": Problem(CountDemand.poisson([mean] * 4), system=Kiosk()) for mean in (3.0, 3.1, 3.2)}
    runs = [lambda problem, bad=bad: lambda obs: 1 if problem == bad else 4 for bad in suite.values()]
    study = run_study(suite, tmp_path, policies={"m": runs}, episodes=20_000, estimator="expected", jobs=1)
    means = [np.mean([100 * run["gap"] for run in study.runs if run["run"] == number]) for number in range(3)]
    student = np.ptp(stats.t.interval(0.98, 2, 0, stats.sem(means))) / 2
    shown = mean_gaps(study.rows, study.runs).body[0][3]
    assert float(shown.split("±")[1]) == pytest.approx(student, rel=0.05)
    assert 100 * study.rows[0]["gap_half_width"] > 20 * student


@dataclass
class Shop(System):
    orders: tuple = tuple(range(41))

    def start(self):
        return [0]

    def step(self, period, state, order, demand, event):
        stock = np.minimum(state[:, 0] + order, 40)
        left = np.maximum(stock - demand, 0)
        return left[:, None], left + 9 * np.maximum(demand - stock, 0)


POISSON = CountDemand.poisson([5] * 8)
COSTS = {"holding_cost": 1, "penalty_cost": 9}
MILK = Perishable(shelf_life=2, waste_cost=3, max_order=7, **COSTS)


@pytest.mark.parametrize(
    ("options", "order", "example"),
    [
        ({"system": Shop()}, 1e6, "1,000,000 became 40"),
        ({"system": Shop((0, *range(20, 41)))}, 12, "12 became 20"),
        ({"system": MILK}, 9, "9 became 7"),
        ({"fixed_cost": 0, "capacity": 6, **COSTS}, 8, "8 became 6"),
    ],
)
def test_a_result_says_how_many_orders_were_changed(options, order, example):
    result = compare({"mine": lambda obs: order * (obs["period"] < 2)}, Problem(POISSON, **options), **FEW)
    assert "128 of its 512 orders were not allowed" in str(result) and example in result["mine"].note


def test_rounding_and_built_in_policies_get_no_note():
    for system, order in (Shop(), 4.5), (Shop((0, 6, 12)), 4), (MILK, 6.7):
        assert not evaluate(lambda obs, order=order: order, Problem(POISSON, system=system), **FEW).note
    assert not evaluate(BaseStock(Problem(POISSON, system=MILK), 30), Problem(POISSON, system=MILK), **FEW).note
    assert not evaluate(AgentPolicy(lambda features: [1.0, -0.3], "paper/EMP1-2"), "paper/EMP1-2", **FEW).note


def test_a_result_says_how_many_actions_were_cut():
    agent = AgentPolicy(lambda rows: np.tile([3.0, 25.0], (len(rows), 1)), "paper/EMP1-2", batched=True)
    note = evaluate(agent, "paper/EMP1-2", **FEW).note
    assert "512 of its 512 actions" in note and "[3, 25] became [1, 1]" in note


@dataclass
class EveryFewPeriods(Shop):
    every: int = 1

    def step(self, period, state, order, demand, event):
        return super().step(period, state, order * (period % self.every == 0), demand, event)


def test_the_long_run_refuses_a_step_that_depends_on_the_period():
    with pytest.raises(ValueError, match="does something else in period 1 than in period 0"):
        Problem(POISSON, system=EveryFewPeriods(every=3), long_run=True)
    demand = np.arange(60)
    newsvendor = min(stats.poisson(5).pmf(demand) @ np.maximum(y - demand, 9 * (demand - y)) for y in range(20))
    assert SDP(Problem(POISSON, system=EveryFewPeriods(every=1), long_run=True)).expected_cost == pytest.approx(
        newsvendor
    )


@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0", "CorrLotRL-v1"])
def test_a_vector_truncates_at_max_episode_steps(name):
    env = gym.make_vec(name, 2, max_episode_steps=3)
    env.reset(seed=0)
    flags = [env.step(np.ones(env.action_space.shape, np.float32))[2:4] for _ in range(7)]
    assert [bool(truncated.all()) for _, truncated in flags] == [False, False, True, False, False, False, True]
    assert not any(terminated.any() for terminated, _ in flags)
