"""Service targets: the bound, the policies that meet them, and what a result says."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm, poisson
from support import corrlot_json, opening, play

import policies
from corrlot_env import ARMADemand, CountDemand, MVNDemand, Perishable, Problem, list_problems, load_problem
from corrlot_env import save_problem as save
from evaluation import compare, evaluate, lower_bound, order_levels, plot_comparison, plot_levels, run_study
from evaluation.registry.names import applicable, build
from policies import SDP, ApproximateDP, RecedingHorizon, StaticRS, tune

TEN = MVNDemand.from_correlation([800, 850, 700, 200, 800, 700, 650, 600, 500, 200], cv=1 / 3)
TEN_PERIODS = Problem(TEN, fixed_cost=2500, holding_cost=1, service_level=0.95)
STEADY = Problem(CountDemand.poisson([10] * 6), fixed_cost=0, holding_cost=1, service_level=0.9)


class UpTo:
    def __init__(self, level):
        self.level = level

    def act(self, obs):
        return np.maximum(self.level - obs["inventory"], 0)

    act_batch = act


@pytest.mark.parametrize(("name", "least"), [("service/level-poisson", 312.7767), ("service/fill-poisson", 284.3963)])
def test_the_bound_is_the_least_cost_of_any_policy_that_meets_the_target(name, least):
    bound = lower_bound(name)
    assert bound.mean == pytest.approx(least, abs=1e-4) and bound.estimator == "Lagrange multipliers"


@pytest.mark.slow
def test_under_normal_demand_it_is_as_another_implementation_found():
    assert lower_bound(TEN_PERIODS).mean == pytest.approx(16_730, rel=0.003)


@pytest.mark.parametrize("solver", ["recursion", pytest.param("milp", marks=pytest.mark.slow)])
def test_the_static_plan_is_the_best_of_all_512(solver):
    plan = StaticRS(TEN_PERIODS, solver=solver).plan
    assert plan.review_periods == (0, 2, 4, 7) and plan.order_up_to == pytest.approx((2290, 1299, 2833, 1742), abs=1)
    net_stock = sum(
        level - np.cumsum(TEN.mean[a:b]).sum() / (b - a) for a, b, level in cycles(plan) for _ in range(a, b)
    )
    assert 4 * 2500 + net_stock == pytest.approx(19_403, abs=3)


def cycles(plan):
    return zip(plan.review_periods, [*plan.review_periods[1:], 10], plan.order_up_to)


@pytest.mark.slow
@pytest.mark.parametrize("target", [{"service_level": 0.97}, {"fill_rate": 0.97}])
@pytest.mark.parametrize("seed", range(4))
def test_the_milp_and_the_recursion_plan_alike(seed, target):
    rng = np.random.default_rng(seed)
    demand = MVNDemand.from_correlation(rng.uniform(20, 90, 6), cv=0.25, rho=rng.choice([-0.7, 0.6]))
    problem = Problem(demand, fixed_cost=150, holding_cost=1, unit_cost=seed % 2, lead_time=seed // 2, **target)
    milp, recursion = (StaticRS(problem, solver=solver).plan for solver in ("milp", "recursion"))
    assert milp.objective == pytest.approx(recursion.objective, rel=1e-5)
    assert evaluate(StaticRS(problem), problem, episodes=20_000).meets_target


def least_by_linear_programme(problem, pmfs):
    """Over the probability of each period, stock and order. With a lead time of 1, the stock has the delivery in it."""
    stocks = range(0 if problem.lost_sales else -3 * len(pmfs), 3 * len(pmfs) + 1)
    orders = range(int(problem.capacity or 3 * len(pmfs)) + 1)
    lead, periods = problem.lead_time, len(pmfs)
    triples = [(t, x, q) for t, x, q in itertools.product(range(periods), stocks, orders) if x + q <= stocks[-1]]
    flows = sparse.lil_array((periods * len(stocks), len(triples)))
    costs, stock_outs, unmet = np.zeros(len(triples)), np.zeros((periods, len(triples))), np.zeros(len(triples))
    for k, (t, x, q) in enumerate(triples):
        flows[t * len(stocks) + x - stocks[0], k] += 1
        costs[k] = problem.fixed_cost * (q > 0) + problem.unit_cost * q
        for demand, chance in enumerate(pmfs[t]):
            net = x + q * (not lead) - demand
            costs[k] += chance * max(problem.holding_cost * net, -problem.penalty_cost * net)
            stock_outs[t, k] += chance * (net < 0)
            unmet[k] += chance * min(max(-net, 0), demand) * (t >= lead)
            following = max((max(net, 0) if problem.lost_sales else net) + q * lead, stocks[0])
            if t + 1 < periods:
                flows[(t + 1) * len(stocks) + following - stocks[0], k] -= chance
    rows = [(row, 1 - problem.service_level) for row in stock_outs[lead:]] if problem.service_level else []
    rows += [(unmet, (1 - problem.fill_rate) * (pmfs[lead:] @ np.arange(4)).sum())] if problem.fill_rate else []
    start = np.eye(1, flows.shape[0], int(problem.initial_inventory) - stocks[0])[0]
    return linprog(costs, *map(np.array, zip(*rows)), flows.tocsr(), start).fun


@pytest.mark.parametrize(
    "seed",
    [*range(4), *(pytest.param(k, marks=pytest.mark.slow if k < 16 else pytest.mark.exhaustive) for k in range(4, 80))],
)
def test_a_random_target_agrees_with_a_linear_programme_and_adp_meets_it(seed):
    rng = np.random.default_rng([seed, 31])
    pmfs = rng.dirichlet(np.ones(4), 4)
    level, fill = {"service_level": rng.choice([0.7, 0.9, 0.99])}, {"fill_rate": rng.choice([0.8, 0.97])}
    menu = {
        "unit_cost": 2,
        "penalty_cost": 0.5,
        "lead_time": 1,
        "lost_sales": True,
        "capacity": 6,
        "initial_inventory": 2,
    }
    options = {name: value for name, value in menu.items() if rng.random() < 0.3} | [level, fill, level | fill][
        seed % 3
    ]
    problem = Problem(CountDemand(pmfs), fixed_cost=rng.choice([0, 3, 30]), holding_cost=1, **options)
    least = least_by_linear_programme(problem, pmfs)
    assert lower_bound(problem).mean == pytest.approx(least, rel=1e-6)
    cost = evaluate(ApproximateDP(problem), problem, episodes=40_000)
    assert cost.meets_target and cost.interval[1] > least


def test_service_has_intervals_that_cover_its_closed_form():
    demands = np.arange(60)
    level, fill = poisson.cdf(13, 10), 1 - poisson.pmf(demands, 10) @ np.maximum(demands - 13, 0) / 10
    found = [evaluate(UpTo(13), STEADY, episodes=300, seed=seed, estimator="expected") for seed in range(100)]
    assert sum(abs(e.service_level - level) <= e.service_level_half_width for e in found) >= 96
    assert sum(abs(e.fill_rate - fill) <= e.fill_rate_half_width for e in found) >= 94
    assert found[0].service_level_half_width < 0.08 and found[0].fill_rate_half_width < 0.01


def test_in_the_long_run_and_for_other_systems_the_service_level_is_known_too():
    milk = Perishable(shelf_life=1, holding_cost=1, penalty_cost=9, waste_cost=1)
    cost = evaluate(UpTo(13), Problem(STEADY.demand, system=milk, long_run=True), episodes=64, estimator="expected")
    assert abs(cost.service_level - poisson.cdf(13, 10)) < cost.service_level_half_width < 0.01


def test_the_tail_mean_has_an_interval_that_covers():
    problem = Problem(MVNDemand([100], [[100]]), fixed_cost=0, holding_cost=1, penalty_cost=1)
    true = 100 + 10 * norm.pdf(norm.ppf(0.95)) / 0.05
    found = [
        evaluate(UpTo(0), problem, episodes=1000, seed=k, keep_costs=True, estimator="realised") for k in range(100)
    ]
    assert sum(abs(e.tail_mean() - true) <= e.tail_mean_half_width() for e in found) >= 94
    assert found[0].tail_mean_half_width() < 4


def test_a_policy_that_misses_says_by_how_much_and_has_no_gap(tmp_path):
    rules = {"low": UpTo(12), "enough": UpTo(14)}
    result = compare(rules, STEADY, episodes=20_000)
    assert not result["low"].meets_target and np.isnan(result.gap("low")) and result.gap("enough") > 0
    assert "misses the target of 90% by 11 points" in str(result) and not result.warnings
    assert "service level" in str(result) and plot_comparison(result).axes
    low, enough = run_study({"p": STEADY}, tmp_path, policies=rules, episodes=20_000, jobs=1).rows
    assert (low["gap"], low["meets_target"], low["warning"]) == (None, False, None) and enough["gap"] > 0
    assert "service level" not in str(compare(rules, "paper/STA-1", episodes=9))


def test_periods_that_no_order_can_reach_do_not_count():
    problem = Problem(STEADY.demand, fixed_cost=0, holding_cost=1, lead_time=2, service_level=0.9, fill_rate=0.95)
    cost = evaluate(lambda obs: 200 * (obs["period"] == 0), problem, episodes=500)
    assert cost.meets_target and cost.service_level == 1 and cost.fill_rate == 1


@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
@pytest.mark.parametrize("options", [{}, {"lost_sales": True, "lead_time": 1}])
def test_info_has_what_a_constrained_learner_needs(name, options):
    problem = Problem(STEADY.demand, fixed_cost=9, holding_cost=1, capacity=11, fill_rate=0.5, **options)
    env, vector = gym.make(name, problem=problem), gym.make_vec(name, 1, problem=problem)
    high = env.action_space.high
    seen, _, infos = play(env, lambda obs: high, seed=4)
    _, _, batched = play(vector, lambda obs: high[None], seed=4)
    stock, due = 0, 0
    for info, same in zip(infos, batched):
        available = stock + (due if options else info["order"])
        expected = info["demand"] > available, min(max(info["demand"] - available, 0), info["demand"])
        assert (info["stock_out"], info["unmet"]) == expected == (same["stock_out"][0], same["unmet"][0])
        stock, due = max(available - info["demand"], 0 if options else -99), info["order"]
    assert any(info["stock_out"] for info in infos) and all(map(env.observation_space.contains, seen))


@pytest.mark.parametrize(
    "ignoring",
    [
        *(getattr(policies, name) for name in ("BaseStock", "ReorderPoint", "Myopic", "Empirical", "Smoothed")),
        lambda problem: tune(UpTo, problem, {"level": (0, 9)}),
        lambda problem: gym.make("CorrLotRL-v1", problem=problem),
    ],
)
def test_what_does_not_serve_a_target_says_so(ignoring):
    with pytest.raises(ValueError, match="would ignore the problem's service target"):
        ignoring(STEADY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"service_level": 95}, "a share above 0 and below 1"),
        ({"fill_rate": 1}, "a share above 0 and below 1"),
        ({"fill_rate": 0.9, "long_run": True}, "needs a finite horizon"),
        ({"fill_rate": 0.9, "lead_time": 6}, "lead_time leaves none"),
        ({"service_level": 0.9, "capacity": 11}, "cannot be met, even by ordering the capacity"),
    ],
)
def test_a_target_that_makes_no_sense_or_cannot_be_met_is_an_error(options, message):
    for needing in (lower_bound, RecedingHorizon):
        with pytest.raises(ValueError, match=message):
            needing(Problem(STEADY.demand, fixed_cost=0, holding_cost=1, **options))


def test_sdp_declines_and_a_target_survives_files_and_pickles(tmp_path):
    with pytest.raises(ValueError, match="toss of a coin"):
        SDP(STEADY)
    save(STEADY, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == STEADY == pickle.loads(pickle.dumps(STEADY))
    for policy in (StaticRS(STEADY), RecedingHorizon(STEADY)):
        assert pickle.loads(pickle.dumps(policy)).act(opening(STEADY)) == policy.act(opening(STEADY)) == 14


@pytest.mark.slow
def test_the_command_shows_the_service():
    shown = corrlot_json("compare", "service/level-poisson", "--rel-error", 0.01)["policies"]
    assert list(shown) == ["static-rs", "rhc", "adp"] and all(each["service_level"] > 0.88 for each in shown.values())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", list_problems("service/"))
def test_on_the_suite_each_policy_meets_the_target_and_the_gap_is_small_or_a_range(name):
    problem = load_problem(name)
    result = compare({key: build(key, problem) for key in applicable(problem)[0]}, problem, rel_error=0.005)
    assert all(cost.meets_target for cost in result.values()) and not result.warnings
    assert 0 < result.gap("adp") + result.gap_half_width("adp") < 0.06
    assert result.gap_range("adp") or min(map(result.gap, result)) < 0.005 + result.gap_half_width("adp")


def test_the_levels_of_the_optimal_policy_are_its_own():
    problem = Problem(CountDemand.poisson([20, 40, 60, 40]), fixed_cost=100, holding_cost=1, penalty_cost=10)
    levels = order_levels(SDP(problem), problem, period=0)
    assert (levels.s.tolist(), levels.S.tolist(), levels.has_form) == ([15], [67], True)
    capped = Problem(problem.demand, fixed_cost=100, holding_cost=1, penalty_cost=10, capacity=65)
    assert "not of (s, S) form" in str(order_levels(SDP(capped), capped, period=0))


def test_with_no_fixed_cost_the_level_is_the_forecast_plus_the_newsvendors_safety_stock():
    problem = Problem(ARMADemand([200] * 6, ar=[0.5], sigma=10), fixed_cost=0, holding_cost=1, penalty_cost=9)
    levels = order_levels(SDP(problem), problem, period=3)
    assert levels.forecast == pytest.approx(200 + 0.5 * (levels.last_demand - 200)) and np.ptp(levels.forecast) > 20
    assert pytest.approx(levels.forecast + 10 * norm.ppf(0.9), abs=0.5) == levels.S
    assert len(plot_levels(levels).axes[0].lines) == 2


def test_the_receding_horizon_shows_the_plan_whose_first_order_it_places():
    problem = load_problem("arma/ar1-pos-12")
    rolling = RecedingHorizon(problem)
    seen, _, infos = play(gym.make("CorrLot-v0", problem=problem), rolling.act, seed=1)
    assert rolling.plan(seen[0]) == StaticRS(problem).plan
    for obs, info in zip(seen, infos):
        plan = rolling.plan(obs)
        now = plan.order_up_to[0] - obs["inventory"] if obs["period"] in plan.review_periods else 0
        assert info["order"] == pytest.approx(now)
