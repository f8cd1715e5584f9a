"""Long runs with no penalty, long order cycles or a unit cost; and tuning within too narrow a range."""

import numpy as np
import pytest
from scipy.stats import norm
from support import opening, problem_of

from corrlot_env import CountDemand, MVNDemand
from evaluation import evaluate
from policies import SDP, ApproximateDP, BaseStock, CappedBaseStock, Myopic, ReorderPoint, tune


def long_run(**options):
    return problem_of(CountDemand.poisson([5] * 100), long_run=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"fixed_cost": 0}, {"lead_time": 2}, {"capacity": 8}, {"lost_sales": True}], ids=str
)
def test_with_no_penalty_it_is_best_never_to_order(options):
    problem = long_run(penalty_cost=0, unit_cost=2, **options)
    assert SDP(problem).expected_cost == pytest.approx(0, abs=1e-6)
    assert evaluate(SDP(problem), problem, episodes=2).orders == 0


@pytest.mark.exhaustive
def test_the_optimum_finds_an_order_that_pays_only_if_it_is_very_large():
    problem = long_run(fixed_cost=100, holding_cost=0.004, penalty_cost=0.41, lost_sales=True)
    assert SDP(problem).expected_cost == pytest.approx(np.sqrt(2 * 100 * 5 * 0.004), rel=0.005)  # never ordering: 2.05


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [ApproximateDP, ReorderPoint])
def test_an_order_cycle_may_be_longer_than_the_forecast(kind):
    problem = long_run(fixed_cost=100, holding_cost=0.01, penalty_cost=0.8, lead_time=4, lost_sales=True)
    assert evaluate(kind(problem), problem, rel_error=0.01).mean == pytest.approx(
        3.166, abs=0.02
    )  # (22, 335) costs that


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("lost_sales", [True, False])
def test_a_unit_cost_only_adds_the_purchases_to_a_myopic_rules_cost(lost_sales, depth):
    shared = {"fixed_cost": 0, "lead_time": 2, "lost_sales": lost_sales}
    priced = long_run(penalty_cost=9 + 10 * lost_sales, unit_cost=10, **shared)
    free = long_run(penalty_cost=9, **shared)
    with_price, without = (evaluate(Myopic(problem, depth), problem, episodes=16) for problem in (priced, free))
    assert with_price.mean == pytest.approx(without.mean + 50, abs=0.01)
    assert not (lost_sales and depth == 1) or with_price.mean == pytest.approx(56.22, abs=0.05)


@pytest.mark.parametrize(("lost_sales", "share"), [(False, 0.95), (True, 0.9)])
def test_a_sampled_myopic_rule_credits_the_stock_left_too(lost_sales, share):
    demand = MVNDemand.from_correlation([100] * 4, sd=10)
    problem = problem_of(demand, fixed_cost=0, penalty_cost=19, unit_cost=10, lost_sales=lost_sales)
    assert Myopic(problem).act(opening(problem)) == pytest.approx(100 + 10 * norm.ppf(share), abs=0.5)


def test_tuning_says_when_it_ends_at_the_end_of_a_range(recwarn):
    problem = problem_of(CountDemand.poisson([20] * 12), fixed_cost=0, penalty_cost=9)

    def tuned(low, high):
        return tune(lambda level: BaseStock(problem, level), problem, {"level": (low, high)})["level"]

    assert tuned(0, 40) == 26 and not recwarn
    for low, high, end in (0, 20, 20), (30.0, 50.0, 30):
        with pytest.warns(UserWarning, match=f"best level.*end of its range, {end},"):
            assert tuned(low, high) == pytest.approx(end, abs=0.5)


@pytest.mark.filterwarnings("error")
def test_a_built_in_rule_widens_its_own_range():
    dear = problem_of(CountDemand.poisson([5] * 12), fixed_cost=0, penalty_cost=1e9)
    assert CappedBaseStock(dear, cap=np.inf).level > 20  # its first range ends at 19
