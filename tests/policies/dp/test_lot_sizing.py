"""Ordering terms: against published figures, the standard system, and a brute force that shares no code with them."""

import itertools
import math
import pickle
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import certain, corrlot, opening, play

from corrlot_env import ARMADemand, CountDemand, LotSizing, Problem, list_problems, load_problem, save_problem
from evaluation import compare, evaluate, explain, plot_episode, run_study
from evaluation.registry.names import applicable, build
from policies import SDP, RecedingHorizon

POISSON = CountDemand.poisson([20, 40, 60, 40])
AR1 = ARMADemand([50] * 6, ar=[0.6], sigma=8)
COSTS = {"holding_cost": 1, "penalty_cost": 10}
EVERY_TERM = LotSizing(
    **COSTS,
    fixed_cost=9,
    unit_cost=3,
    pack_size=4,
    min_order=8,
    max_order=24,
    max_position=40,
    truck_size=10,
    truck_cost=5,
    price_breaks={16: 2.5},
    yields={0.75: 0.3, 1.0: 0.7},
    lead_time={0: 0.6, 1: 0.4},
    outages=(0.1, 0.5),
    salvage_value=1,
)
SMALL = Problem(CountDemand.poisson([5] * 5), system=EVERY_TERM)


@pytest.mark.parametrize(("most", "optimum"), [(35, 786.7053), (65, 395.3724), (71, 386.5542)])
def test_a_largest_order_has_its_known_optimum(most, optimum):
    problem = Problem(POISSON, system=LotSizing(**COSTS, fixed_cost=100, max_order=most))
    assert SDP(problem).expected_cost == pytest.approx(optimum, abs=5e-5)


def test_a_fixed_cost_that_makes_waiting_pay_has_its_known_optimum():
    terms = LotSizing(fixed_cost=500, holding_cost=1, penalty_cost=2)
    assert SDP(Problem(CountDemand.poisson([20] * 12), system=terms)).expected_cost == pytest.approx(1285.06, abs=5e-3)


def test_a_base_stock_under_outages_costs_what_stockpyl_publishes():
    terms = LotSizing(holding_cost=0.25, penalty_cost=3, outages=(0.04, 0.25))
    problem = Problem(certain([2000] * 50), system=terms, long_run=True)

    class BaseStock:
        act_batch = act = staticmethod(lambda obs: np.maximum(8000 - obs["inventory"], 0))

    cost = evaluate(BaseStock(), problem, episodes=1500)
    assert abs(cost.mean - 2737.0689) < cost.half_width < 0.02 * cost.mean


@pytest.mark.parametrize(("life", "profit"), [(2, 2.215143), (3, 2.398508), (4, 2.466609)])
def test_hendrixs_profits_are_the_mean_demand_less_the_optimum(life, profit):
    assert 5 - SDP(f"hendrix/m{life}").expected_cost == pytest.approx(profit, abs=1e-6)


@pytest.mark.parametrize("demand", [POISSON, pytest.param(AR1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("options", [{}, {"lead_time": 1, "lost_sales": True, "initial_inventory": 30, "unit_cost": 2}])
def test_with_no_terms_it_is_the_standard_system(demand, options):
    standard = Problem(demand, fixed_cost=100, discount=0.95, **COSTS, **options)
    same = Problem(demand, system=LotSizing(fixed_cost=100, **COSTS, **options), discount=0.95)
    optimum, found = SDP(standard), SDP(same)
    assert abs(found.expected_cost - optimum.expected_cost) <= found.numerical_error + optimum.numerical_error + 1e-9
    (seen, rewards, _), (same_seen, same_rewards, _) = (
        play(gym.make("CorrLot-v0", problem=problem), RecedingHorizon(problem).act, seed=3)
        for problem in (standard, same)
    )
    assert rewards == pytest.approx(same_rewards) and seen[-1].keys() == same_seen[-1].keys()
    assert np.allclose([obs["inventory"] for obs in seen], [obs["inventory"] for obs in same_seen])


def random_terms(rng):
    menu = {
        "pack_size": int(rng.integers(2, 4)),
        "min_order": int(rng.integers(2, 6)),
        "max_position": int(rng.integers(6, 10)),
        "price_breaks": {4: 1.5, 6: 0.5},
        "yields": {rng.choice([0.0, 0.5, 0.7]): 0.4, 1.0: 0.6},
        "lead_time": [1, 2, {0: 0.5, 2: 0.5}, {1: 0.3, 2: 0.7}][rng.integers(4)],
        "outages": (rng.choice([0.2, 0.9]), rng.choice([0.3, 0.8])),
        "salvage_value": 1.2,
        "lost_sales": True,
        "initial_inventory": 2,
        "fixed_cost": 4,
    }
    chosen = {name: value for name, value in menu.items() if rng.random() < 0.4}
    trucks = {"truck_size": 2.5, "truck_cost": 2} if rng.random() < 0.4 else {}
    return LotSizing(holding_cost=1, penalty_cost=12, unit_cost=2, max_order=9, **chosen, **trucks)


def brute_force(terms, pmfs, discount):
    """The state has the age of each order that is out, whose lead time is one that it has not outlived."""
    leads = terms.lead_time if isinstance(terms.lead_time, dict) else {terms.lead_time: 1.0}
    fails, recovers = terms.outages or (0.0, 1.0)
    allowed = [q for q in range(10) if not q or (q % (terms.pack_size or 1) == 0 and q >= (terms.min_order or 0))]

    def price(q):
        unit = min([terms.unit_cost, *(p for least, p in (terms.price_breaks or {}).items() if q >= least)])
        return terms.fixed_cost * (q > 0) + unit * q + (terms.truck_cost or 0) * math.ceil(q / (terms.truck_size or 1))

    def deliveries(out):
        for arrive in itertools.product((True, False), repeat=len(out)):
            now = [leads.get(age, 0) / sum(p for lead, p in leads.items() if lead >= age) for age, _ in out]
            chance = math.prod(p if came else 1 - p for p, came in zip(now, arrive))
            if chance > 1e-12:
                later = tuple((age + 1, q) for (age, q), came in zip(out, arrive) if not came)
                for share, p in (terms.yields or {1: 1}).items():
                    yield (
                        chance * p,
                        math.floor(share * sum(q for (_, q), came in zip(out, arrive) if came) + 0.5),
                        later,
                    )

    @cache
    def before_demand(t, stock, out, up):
        stays = 1 - fails if up else recovers
        total = 0.0
        for demand, chance in enumerate(pmfs[t]):
            left, short = max(stock - demand, 0), max(demand - stock, 0)
            net = left if terms.lost_sales else left - short
            later = sum(p * least(t + 1, net, out, state) for state, p in ((True, stays), (False, 1 - stays)) if p)
            salvage = terms.salvage_value * left * (t + 1 == len(pmfs))
            total += chance * (terms.holding_cost * left + terms.penalty_cost * short - salvage + discount * later)
        return total

    @cache
    def least(t, stock, out, up):
        if t == len(pmfs):
            return 0.0
        room = (terms.max_position or math.inf) - stock - sum(q for _, q in out)
        return min(
            price(q)
            + sum(
                p * before_demand(t, stock + good, later, up)
                for p, good, later in deliveries((*out, (0, q)) if q else out)
            )
            for q in allowed
            if not q or (up and q <= room)
        )

    return least(0, int(terms.initial_inventory), (), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        *range(6),
        *(pytest.param(k, marks=pytest.mark.slow if k < 20 else pytest.mark.exhaustive) for k in range(6, 100)),
    ],
)
def test_a_random_mix_of_terms_agrees_with_brute_force(seed):
    rng = np.random.default_rng([seed, 31])
    terms, pmfs, discount = random_terms(rng), rng.dirichlet(np.ones(5), 4), rng.choice([1.0, 0.9])
    problem = Problem(CountDemand(pmfs), system=terms, discount=discount)
    optimum, policy = brute_force(terms, pmfs, discount), SDP(problem)
    assert policy.expected_cost == pytest.approx(optimum, abs=1e-7)
    played = evaluate(policy, problem, episodes=2000, estimator="realised", confidence=0.9999, interval="plain")
    assert abs(played.mean - optimum) < played.half_width


def test_an_action_becomes_the_nearest_order_that_the_terms_allow():
    terms = LotSizing(**COSTS, pack_size=6, min_order=15, max_order=40, max_position=50, lead_time=3)
    env = gym.make("CorrLot-v0", problem=Problem(certain([0] * 4), system=terms))

    def placed(*actions):
        env.reset(seed=0)
        return [env.step(action)[4]["order"] for action in actions]

    assert [placed(action)[0] for action in (8.9, 9, 20.9, 21, 500)] == [0, 18, 18, 24, 36]
    assert placed(24, 36, 36) == [24, 24, 0]


def test_orders_cross_and_a_supplier_that_is_down_takes_none():
    terms = LotSizing(**COSTS, lead_time={1: 0.7, 3: 0.3}, outages=(0.2, 0.5))
    env = gym.make_vec("CorrLot-v0", 4000, problem=Problem(certain([0] * 5), system=terms))
    env.reset(seed=0)
    first, *_ = env.step(np.ones(4000))
    second, _, _, _, info = env.step(np.full(4000, 10))
    third, *_ = env.step(np.zeros(4000))
    assert (
        first["supplier_up"].mean() == pytest.approx(0.8, abs=0.03)
        and (info["order"] == 10 * first["supplier_up"]).all()
    )
    assert second["inventory"].mean() == pytest.approx(0.7, abs=0.03)
    assert (third["inventory"] == 10).mean() == pytest.approx(0.3 * 0.8 * 0.7, abs=0.03)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"min_order": 50, "max_order": 40}, "no order meets min_order=50 and max_order=40"),
        ({"pack_size": 12, "min_order": 25, "max_order": 35}, "pack_size=12 and min_order=25 and max_order=35"),
        ({"min_order": 50, "max_position": 40, "lost_sales": True}, "min_order=50 and max_position=40"),
        ({"truck_size": 9}, "truck_size and truck_cost go together"),
        ({"unit_cost": 5, "price_breaks": {90: 4}, "max_order": 80}, "price_breaks, since max_order=80"),
        ({"price_breaks": {90: 4}}, "price_breaks must lower the price step by step from unit_cost=0"),
        ({"unit_cost": 2, "salvage_value": 4}, "salvage_value=4 is above the lowest price"),
        ({"yields": {0.8: 0.3, 1: 0.6}}, "yields must add up to 1"),
        ({"yields": {80: 0.3, 100: 0.7}}, "yields must be shares from 0 to 1"),
        ({"yields": {"0": {"8": 1}}}, "in quotes"),
        ({"lead_time": {1.5: 1}}, "whole periods"),
        ({"lead_time": dict.fromkeys(range(20), 0.05)}, "above the limit of 1,000"),
        ({"outages": 0.1}, r"\(fails, recovers\)"),
        ({"pack_size": 2.5}, "pack_size must be in whole units"),
        ({"max_order": 5, "yields": {0.9: 1}}, "backorders grow without limit"),
        ({"salvage_value": 0.5}, "long_run has none"),
    ],
)
def test_terms_that_contradict_each_other_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        Problem(CountDemand.poisson([4.6] * 4), system=LotSizing(**COSTS, **terms), long_run=True)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized", "ignore:.*Box observation space")
def test_it_works_in_files_environments_pictures_and_explanations(tmp_path):
    save_problem(SMALL, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == SMALL == pickle.loads(pickle.dumps(SMALL))
    assert replace(SMALL, system=replace(EVERY_TERM, yields={0.75: 0.4, 1.0: 0.6})) != SMALL
    for name in ("CorrLot-v0", "CorrLotRL-v0"):
        env, vector = gym.make(name, problem=SMALL, render_mode="ansi"), gym.make_vec(name, 1, problem=SMALL)
        check_env(env.unwrapped, skip_render_check=True)
        single, batched = (play(each, lambda obs, e=each: e.action_space.high, seed=2)[1] for each in (env, vector))
        assert single == pytest.approx(batched[:, 0])
        assert "5 of 5 periods played" in env.render()
    rolling = RecedingHorizon(SMALL)
    assert plot_episode(rolling, SMALL).axes and rolling.act(opening(SMALL)) % 4 == 0
    regret, cost = explain(rolling, SMALL, episodes=500), evaluate(rolling, SMALL, episodes=500, estimator="control")
    assert regret.total == pytest.approx(cost.mean - SDP(SMALL).expected_cost) and regret.total > 0


def test_sales_alone_can_be_shown_where_the_supply_is_sure():
    terms = LotSizing(**COSTS, lost_sales=True, pack_size=3, lead_time=1)
    env = gym.make("CorrLot-v0", problem=Problem(certain([4] * 3), system=terms, information="sales"))
    assert [obs["last_sales"] for obs in play(env, lambda obs: 3, seed=0)[0]] == [0, 0, 3, 3]


@pytest.mark.slow
def test_it_works_in_a_study_and_a_plan(tmp_path):
    study = run_study({"small": SMALL}, tmp_path / "s", episodes=200, jobs=1)
    assert [row["policy"] for row in study.rows] == ["static-rs", "rhc", "sdp", "forecast-level"]
    assert not study.failures and not study.warnings
    assert "leaves the ordering terms out" in corrlot("plan", "terms/packs").stdout


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", list_problems("terms/"))
def test_each_problem_of_the_suite_has_a_reference_within_half_a_percent_of_its_best_policy(name):
    problem = load_problem(name)
    result = compare({key: build(key, problem) for key in applicable(problem)[0]}, problem, rel_error=0.005)
    assert abs(min(map(result.gap, result))) < 0.005 and not result.warnings
