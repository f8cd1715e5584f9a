"""The table that serves any system under any demand."""

from pkgutil import resolve_name

import numpy as np
import pytest
from odd_systems import SIX, RandomLeadTime, Scarf, Standard, Trucks, Yield, optimum_on_a_fine_grid
from own_systems import LostSales
from scipy.stats import norm
from support import quietly

from corrlot_env import (
    ARMADemand,
    CountDemand,
    DualSourcing,
    MMFEDemand,
    MVNDemand,
    Perishable,
    Problem,
    System,
    load_problem,
)
from evaluation import compare, evaluate, explain
from policies import SDP, ApproximateDP, ForecastLevel
from policies.dp import choice

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
AR1 = ARMADemand([100] * 16, ar=[0.7], sigma=20)
MMFE = load_problem("mmfe/add-h3-18").demand


def perishable(life, lead, **more):
    return Perishable(shelf_life=life, lead_time=lead, holding_cost=1, penalty_cost=9, waste_cost=7, **more)


def two_suppliers(lead):
    return DualSourcing(regular_lead_time=lead, expedited_cost=3, holding_cost=1, penalty_cost=19)


def against_its_reference(problem, rel_error=0.003):
    result = compare({"own": ApproximateDP(problem)}, problem, rel_error=rel_error)
    return result.reference_kind, result.reference, result["own"]


def test_there_are_at_most_seven_kinds_of_solution_and_none_extends_another():
    kinds = [resolve_name(f"policies.dp.{name}") for _, name in choice._SOLVERS]
    assert len(kinds) + 1 <= 7 and not any(issubclass(a, b) for a in kinds for b in kinds if a is not b)


@pytest.mark.slow
@pytest.mark.parametrize("long_run", [False, True])
def test_stock_that_lasts_one_period_is_a_newsvendor(long_run):
    """Whatever the forecast, the cost is that of a normal error with an sd of 20."""
    problem = Problem(ARMADemand([200] * 5, ar=[0.6], sigma=20), system=perishable(1, 0), long_run=long_run)
    optimum = (9 + 7) * 20 * norm.pdf(norm.ppf(9 / 16)) * (1 if long_run else 5)
    result = compare({"sdp": SDP(problem)}, problem, rel_error=0.01)
    assert abs(result.reference.mean - optimum) <= result.reference.half_width < 0.002 * optimum
    assert "the optimum is computed on a grid with a step of" in str(result) and result.gap_range("sdp") is None


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [  # by a separate implementation, on ever finer grids
        pytest.param(Problem(load_problem("arma/ar1-pos-12").demand, system=Scarf(400)), 3363.91, marks=slow),
        (Problem(AR1, system=Trucks()), 3782),
        pytest.param(Problem(AR1, system=Trucks(108)), 4038, marks=slow),
        pytest.param(Problem(AR1, system=Yield()), 3929, marks=exhaustive),
        pytest.param("fresh/ar1-m2-L1", 2028, marks=slow),
        pytest.param("fresh/ar1-m3-fixed", 4018, marks=exhaustive),
        pytest.param(Problem(AR1, system=perishable(3, 1)), 1871.5, marks=exhaustive),
        pytest.param("expediting/ar1-L2", 2027, marks=slow),
        pytest.param("expediting/ar1-L3", 2411, marks=exhaustive),
        pytest.param(Problem(AR1, fixed_cost=400, holding_cost=1, penalty_cost=10, long_run=True), 274.27, marks=slow),
        pytest.param("fresh/ar1-m2-L1-long-run", 77.8, marks=exhaustive),
        pytest.param("expediting/ar1-L2-long-run", 92.6, marks=exhaustive),
    ],
)
def test_under_ar1_the_optimum_and_its_policy_are_as_another_implementation_found(problem, optimum):
    kind, reference, cost = against_its_reference(problem)
    assert kind == "optimum" and reference.mean == pytest.approx(optimum, rel=0.003)
    assert cost.mean == pytest.approx(optimum, rel=0.005)


@pytest.mark.parametrize(
    ("problem", "other_bound"),
    [
        pytest.param(Problem(MMFE, system=Scarf(500)), 5523, marks=slow),
        pytest.param(Problem(load_problem("mmfe/mult-h6-16").demand, system=Trucks()), 3790, marks=exhaustive),
        pytest.param(Problem(MMFE, system=Yield()), 4353, marks=exhaustive),
        pytest.param(Problem(MMFE, system=perishable(2, 1, issuing="lifo")), 2577, marks=exhaustive),
        pytest.param(Problem(MMFE, system=two_suppliers(2)), 1818, marks=exhaustive),
    ],
)
def test_under_a_wide_state_adp_is_within_a_percent_of_the_bound(problem, other_bound):
    kind, bound, cost = against_its_reference(problem)
    assert kind == "lower bound" and bound.interval[0] < cost.interval[1] and cost.mean < 1.01 * bound.mean
    assert bound.mean == pytest.approx(other_bound, rel=0.005)


@pytest.mark.parametrize(
    ("demand", "system", "optimum"),
    [  # by a separate script
        (CountDemand.poisson([40, 80, 140, 120, 60, 40, 100, 80]), Scarf(200, least=150), 1287.8579),
        pytest.param(CountDemand.inar([50] * 12, 0.6), Trucks(), 1687.2389, marks=slow),
        pytest.param(CountDemand.poisson([5] * 12), RandomLeadTime(), 256.9118, marks=exhaustive),
    ],
)
def test_under_counts_a_system_with_no_cap_is_exact(demand, system, optimum):
    policy = SDP(Problem(demand, system=system))
    assert policy.expected_cost == pytest.approx(optimum, abs=5e-5) and policy.numerical_error < 5e-5


@pytest.mark.parametrize("system", [pytest.param(s, marks=slow if k < 2 else exhaustive) for k, s in enumerate(SIX)])
def test_a_system_with_odd_sizes_agrees_with_a_fine_grid(system):
    means = [37.3, 52.1, 28.9, 44.7, 61.3, 33.1, 40.9, 47.7]
    _, reference, cost = against_its_reference(Problem(ARMADemand(means, ar=[0.55], sigma=8.3), system=system))
    optimum = optimum_on_a_fine_grid(system, means, 0.55, 8.3)
    assert abs(reference.mean - optimum) <= reference.half_width + 3e-4 * optimum  # the fine grid's own error
    assert reference.half_width < 0.002 * optimum and cost.mean == pytest.approx(optimum, rel=0.002)


def twins(seed):
    """A standard problem, and the same as a user's class. From seed 110 on, the demand's state is wide."""
    rng = np.random.default_rng([seed, 30])
    scale = float(rng.choice([0.4, 7, 100, 30_000]))
    horizon = int(rng.integers(3, 13))
    means = scale * (1 + rng.choice([0, 0.3, 0.7]) * np.sin(np.arange(horizon) + rng.uniform(0, 6)))
    terms = {
        "lead_time": int(rng.choice([0, 0, 1, 1, 2])),
        "fixed_cost": scale * rng.choice([0, 0.7, 3]),
        "unit_cost": rng.choice([0, 0, 1.5]),
        "holding_cost": 1.0,
        "penalty_cost": rng.choice([3, 9, 39]),
        "lost_sales": bool(rng.integers(2)),
    }
    ar = rng.choice([-0.7, -0.3, 0, 0.5, 0.85])
    cv = rng.choice([0.05, 0.15, 0.25])
    kinds = [
        lambda: ARMADemand(means, ar=[ar], sigma=cv * means.min()),
        lambda: MVNDemand.from_correlation(means, cv=cv, rho=ar),
        lambda: ARMADemand(means, ar=[ar], ma=[0.5], sigma=cv * means.min()),
        lambda: ARMADemand(means, ar=[ar / 2, 0.3, -0.2], sigma=cv * means.min()),
        lambda: MMFEDemand(means, cv**2 / 4 * ar ** np.abs(np.subtract(*np.indices((4, 4)))), multiplicative=True),
    ]
    demand = quietly(kinds[rng.choice(3, p=[0.45, 0.35, 0.2]) if seed < 110 else 3 + seed % 2])
    return Problem(demand, **terms), Problem(demand, system=Standard(**terms, orders=scale / 200 * np.arange(1601)))


@pytest.mark.filterwarnings("ignore:the .* is only known to be")
@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(seed, marks=slow if seed < 5 else exhaustive) for seed in range(130) if seed != 2)]
)
def test_the_standard_system_as_a_users_class_agrees_with_its_own_solvers(seed):
    (kind, reference, cost), (own_kind, own_reference, own_cost) = map(against_its_reference, twins(seed))
    assert own_reference.interval[0] <= cost.interval[1] and reference.interval[0] <= own_cost.interval[1]
    assert own_cost.interval[0] < 1.01 * cost.interval[1]
    if kind == own_kind == "optimum":
        assert abs(own_reference.mean - reference.mean) <= own_reference.half_width + reference.half_width


@pytest.mark.slow
def test_the_control_variate_is_unbiased_and_regret_adds_up_to_the_gap():
    problem = Problem(ARMADemand([100] * 6, ar=[0.7], sigma=20), system=Trucks())

    class Rule:
        def act_batch(self, obs):
            return 240.0 * (obs["system_state"][:, 0] < obs["forecast"][:, 0])

        act = None

    rule = Rule()
    rule.act = lambda obs: 240.0 * (obs["system_state"][0] < obs["forecast"][0])
    realised = evaluate(rule, problem, episodes=20_000, estimator="realised", interval="plain")
    controlled = evaluate(rule, problem, episodes=1000, estimator="control", interval="plain", seed=1)
    assert abs(controlled.mean - realised.mean) < controlled.half_width + realised.half_width
    regret = explain(rule, problem, episodes=500)
    assert abs(regret.total - (realised.mean - SDP(problem).expected_cost)) < regret.half_width + realised.half_width


@slow
def test_a_coarse_grid_is_called_no_more_than_it_is():
    """A tuned rule beats this table's policy, and must still lie within what is said of the optimum."""
    problem = Problem(ARMADemand([100] * 52, ar=[0.7], sigma=20), system=perishable(5, 1))
    with pytest.warns(UserWarning, match="the optimum is only known to be"):
        result = compare({"sdp": SDP(problem), "rule": ForecastLevel(problem)}, problem, rel_error=0.005)
    least, most = result.gap_range("rule")
    assert result.reference.interval[0] < result["rule"].mean and 0 <= least < most
    assert "true gap" in str(result) and "its table's grid is coarse" in result["sdp"].note


class Spare(System):
    orders = (0, 1)

    def start(self):
        return [0] * 40

    def step(self, period, state, order, demand, event):
        stock = np.minimum(state[:, 0] + state[:, 1], 5)
        left = np.maximum(stock - demand, 0)
        return np.column_stack([left, state[:, 2:], order]), left + 9 * np.maximum(demand - stock, 0)


@pytest.mark.parametrize(
    ("problem", "widest"),
    [
        (Problem(AR1, system=perishable(7, 2)), "the stock with a remaining life of"),
        (Problem(AR1, system=two_suppliers(6)), "the stock"),
        pytest.param(Problem(CountDemand.poisson([1000] * 365), system=perishable(30, 0)), "the stock", marks=slow),
        pytest.param(Problem(CountDemand([[0.9, 0.1]] * 50), system=Spare(), long_run=True), "entry 0", marks=slow),
        pytest.param(Problem(CountDemand.poisson([5] * 9), system=LostSales(8, 9), long_run=True), "entry", marks=slow),
    ],
)
def test_too_large_a_table_says_by_how_much_and_what_to_coarsen(problem, widest):
    with pytest.raises(
        ValueError, match=rf"about \S+ times too large.*numbers at once \({widest}.*Take longer periods"
    ):
        SDP(problem)
