"""One solution for any demand: its policy, its bound, its fallback, and what is said when the bound is loose."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm
from support import corrlot_json, problem_of

from corrlot_env import Demand, Problem, save_problem
from corrlot_env.catalogue.wide_states import InstalledBase, OrderBook
from corrlot_env.demand.features import FeatureBudget, Features
from corrlot_env.episodes import Episodes
from evaluation import compare, evaluate, lower_bound
from policies import ApproximateDP, BaseStock, RecedingHorizon
from policies.dp import solve
from policies.tuning.trials import Trials


@dataclass
class Growth(Demand):
    """A level that wanders over orders of magnitude, and is seen before ordering."""

    horizon: int = 10
    shocks = 2

    def start(self):
        return [10.0]

    def step(self, period, state, noise):
        return state[:, 0] * np.exp(0.2 * noise[:, 0]), state * np.exp(1.0 + 0.4 * noise[:, 1:])


@dataclass
class Announced(Demand):
    """The state holds the logarithms of the next five periods' uplifts."""

    horizon: int = 9
    shocks = 3

    def start(self):
        return [0.0] * 5

    def step(self, period, state, noise):
        announced = (ndtr(noise[:, 1:2]) < 0.25) * (0.5 + ndtr(noise[:, 2:]))
        return 20 * np.exp(state[:, 0] + 0.1 * noise[:, 0] - 0.005), np.hstack([state[:, 1:], announced])


def wagner_whitin(demands, fixed_cost):
    """With a holding cost of 1, and no shortage."""
    costs = [0.0]
    for last in range(len(demands)):
        cycles = (demands[first : last + 1] @ np.arange(last + 1 - first) for first in range(last + 1))
        costs.append(fixed_cost + min(before + held for before, held in zip(costs, cycles)))
    return costs[-1]


@pytest.mark.slow
def test_a_calendar_of_bookings_is_played_as_if_all_were_known():
    problem = Problem(OrderBook(8, 4), fixed_cost=25, holding_cost=1, penalty_cost=1000)
    episodes = Episodes.draw(problem.process, np.random.default_rng(0), 4000)
    demands = np.hstack([np.full((4000, 4), 40.0), 40 * np.exp(0.7 * episodes.draws[:4, 0].T - 0.245)])
    foresight = np.mean([wagner_whitin(path, 25) for path in demands])
    adp = ApproximateDP(problem)
    fitted = Trials(problem, 32_000).cost(lambda batch: solve(problem).orders(batch.period, batch.state))
    assert fitted == pytest.approx(foresight, rel=0.01)  # with no fallback
    assert evaluate(adp, problem, episodes=1000).mean == pytest.approx(foresight, rel=0.004)
    assert lower_bound(problem, rel_error=0.002).mean == pytest.approx(foresight, rel=0.004)


@pytest.mark.slow
def test_the_range_of_stock_follows_demand_that_grows_ten_thousandfold():
    """Leftovers are next to nothing beside the next demand, so each period is a newsvendor."""
    problem = Problem(Growth(), fixed_cost=0, holding_cost=1, penalty_cost=9)
    newsvendor = np.exp(0.02) * (10 * norm.cdf(0.2 - norm.ppf(0.9)) - 1)
    optimum = 10 * newsvendor * np.exp(1.08 * np.arange(10)).sum()
    result = compare({"adp": ApproximateDP(problem)}, problem, episodes=1000)
    assert result["adp"].mean == pytest.approx(optimum, rel=0.01)
    assert result.reference.mean == pytest.approx(optimum, rel=0.01)


def test_the_most_useful_features_are_those_that_least_squares_would_add_one_by_one():
    states = np.random.default_rng(0).standard_normal((300, 3))
    targets = np.column_stack([np.abs(states[:, 0] - states[:, 1]), np.maximum(states[:, 2], 0.5)])
    features = Features(states, states, FeatureBudget(candidates=40, ridge=1e-10))
    design = features.values(states)

    def error(places):
        return np.square(design[:, places] @ np.linalg.lstsq(design[:, places], targets)[0] - targets).sum()

    places = list(range(features.straight))
    for _ in range(6):
        places.append(min(range(features.size), key=lambda place: error([*places, place])))
    chosen = features.only(features.most_useful(targets, np.arange(features.straight), len(places)))
    assert np.square(chosen.read(chosen.fit(targets), states) - targets).sum() == pytest.approx(error(places), rel=1e-4)


def test_a_forecast_sees_every_announced_promotion():
    vector = gym.make_vec("CorrLot-v0", 200, problem=problem_of(Announced()))
    vector.reset(seed=0)
    for _ in range(4):
        obs = vector.step(np.zeros(200))[0]
    errors = np.abs(obs["forecast"][:, :5] / (20 * np.exp(obs["demand_state"])) - 1)
    assert obs["demand_state"].max() > 1.4 and errors.max() < 0.08 and errors.mean() < 0.01


def test_a_forecast_is_not_thrown_by_a_state_whose_numbers_move_together():
    demand = InstalledBase(8)
    rng = np.random.default_rng(0)
    state = np.tile(demand.start(), (40_000, 1))
    means = []
    for period in range(8):
        demands, state = demand.step(period, state, rng.standard_normal((40_000, 2)))
        means.append(demands.mean())
    assert problem_of(demand).process.mean == pytest.approx(means, rel=0.02)


@pytest.mark.slow
def test_a_poor_fit_falls_back_on_a_simpler_policy_and_says_so():
    problem = problem_of("additive", fixed_cost=61)
    assert ApproximateDP(problem).note == ""
    for sheet in solve(problem).values.costs_to_go.values():
        sheet.nodes[:] += 0.8  # it now orders too much
    adp = ApproximateDP(problem)
    result = compare({"adp": adp, "rhc": RecedingHorizon(problem)}, problem, episodes=200, estimator="expected")
    solve.cache_clear()
    assert "it plays rhc" in adp.note and adp.note in str(result)
    assert result["adp"].mean == pytest.approx(result["rhc"].mean)


LOOSE = problem_of(Announced(6), lost_sales=True, lead_time=2, initial_pipeline=[20, 20])


@pytest.mark.slow
def test_a_loose_bound_gives_the_gap_as_a_range():
    result = compare({"mine": BaseStock(LOOSE)}, LOOSE, rel_error=0.005)
    name, cheapest = result.cheapest
    adp = evaluate(ApproximateDP(LOOSE), LOOSE, rel_error=0.005)
    assert (
        name == "adp" and cheapest.mean == pytest.approx(adp.mean, rel=0.01) and adp.mean > 1.02 * result.reference.mean
    )
    assert result.gap_range("mine") == pytest.approx((result["mine"].mean / cheapest.mean - 1, result.gap("mine")))
    assert "true gap" in str(result) and "The optimum lies between it and" in str(result)


@pytest.mark.exhaustive
def test_the_range_is_in_json(tmp_path):
    save_problem(problem_of("multiplicative", lost_sales=True, lead_time=2), tmp_path / "loose.toml")
    command = "compare", tmp_path / "loose.toml", "--policy", "base-stock", "--rel-error", "0.01"
    report = corrlot_json(*command)
    mine = report["policies"]["base-stock"]
    assert mine["gap_range"] == pytest.approx([mine["mean"] / report["cheapest"]["mean"] - 1, mine["gap"]])


def test_a_tight_bound_needs_no_range():
    problem = problem_of("additive")
    result = compare({"poor": BaseStock(problem)}, problem, episodes=100)
    assert result.gap("poor") > 0.1 and result.cheapest is None and result.gap_range("poor") is None
