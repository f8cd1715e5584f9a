import numpy as np
import pytest
from hypothesis import given, settings
from support import MEAN, certain, problem_of, systems

from corrlot_env import MVNDemand, load_problem
from corrlot_env.episodes import Episodes
from evaluation import compare, evaluate, explain, lower_bound
from policies import SDP, ApproximateDP, BaseStock, RecedingHorizon
from policies.dp import solve
from policies.dp.fitted.solution import FittedSolution
from policies.dp.grid import stage as stencil
from policies.dp.grid import table
from policies.dp.grid import table as layout


def fitted_bound(problem, paths=64):
    """The bound that the problem would get if no exact table served it."""
    relaxation = FittedSolution(problem).relaxations()[0]
    scores = relaxation.scores(Episodes.draw(problem.process, np.random.default_rng(0), paths))
    return scores.mean(), 3.5 * scores.std() / paths**0.5


def test_the_bound_of_an_exact_problem_is_its_optimum():
    assert lower_bound("paper/LCY1-9").mean == pytest.approx(439.29, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("paper/LCY1-9", "paper/EMP2-1", "paper/SIN1-3", "arma/ar1-neg-12", "arma/ma2-pos-24", "arma/ima11-pos-16"),
        *("mmfe/add-h2-24", "systems/lead-3", "systems/lost", "systems/capacity-tight", "systems/prices"),
    ],
)
def test_the_bound_is_just_below_an_exact_optimum(name):
    (bound, noise), optimal = fitted_bound(load_problem(name)), SDP(name)
    assert optimal.expected_cost * (1 - 3e-3) <= bound <= optimal.expected_cost + optimal.numerical_error + noise


@pytest.mark.parametrize(
    "options",
    [
        {"initial_inventory": -1e7, "unit_cost": 1},
        {"initial_inventory": 1e9},
        {"unit_cost": 1e3},
        {"penalty_cost": 1e6},
        {"fixed_cost": 0},
    ],
)
def test_the_bound_survives_extreme_problems(options):
    (bound, noise), optimum = fitted_bound(problem := problem_of("mvn", **options)), SDP(problem).expected_cost
    slack = 0.05 if "penalty_cost" in options else 3e-3  # a lattice hardly samples a tail of one in a million
    assert optimum * (1 - slack) - noise <= bound <= optimum * (1 + 1e-4) + noise


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["arma/ar2-neg-12", "mmfe/add-h6-16", "mmfe/mult-h1-12", "mmfe/mult-h6-16"])
def test_approximate_dp_is_within_0_3_percent_and_beats_the_receding_horizon(name):
    result = compare({"adp": ApproximateDP(name), "rhc": RecedingHorizon(name)}, name, rel_error=0.001)
    assert result.reference_kind == "lower bound" and "gap to lower bound" in str(result)
    assert result.gap("adp") + result.gap_half_width("adp") > 0 and result.gap("adp") < 0.003
    assert result.difference("adp", "rhc").interval[0] < 0


@pytest.mark.slow
@given(systems())
@settings(max_examples=30)
def test_no_policy_beats_the_bound(problem):
    bound = lower_bound(problem, episodes=200, confidence=0.9999)
    for kind in (ApproximateDP, RecedingHorizon):
        estimate = evaluate(kind(problem), problem, episodes=3000, confidence=0.9999)
        assert bound.interval[0] <= estimate.interval[1]


@pytest.fixture
def spoil(monkeypatch):
    """Makes every new table coarse and noisy."""

    def apply():
        rng, backup = np.random.default_rng(0), table.ValueTable._backup

        def noisy(*args):
            values = backup(*args)
            return 0.8 * values + rng.normal(0, 5, values.shape)

        monkeypatch.setattr(table.ValueTable, "_backup", noisy)
        monkeypatch.setattr(table, "_REFINEMENTS", ())
        monkeypatch.setattr(layout, "_NODES_PER_SD", 0.4)
        solve.cache_clear()

    yield apply
    solve.cache_clear()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"lost_sales": True}, {"capacity": 45, "lead_time": 1}])
def test_a_bad_table_costs_precision_and_never_accuracy(spoil, options):
    problem = problem_of("mvn", **options)
    policy = SDP(problem)
    optimum = policy.expected_cost
    spoil()
    estimate = evaluate(policy, problem, episodes=200_000, estimator="control", confidence=0.999)
    assert abs(estimate.mean - optimum) <= estimate.half_width < 1e-3 * optimum


def test_the_stencil_reproduces_a_normals_moments():
    z, x = np.mgrid[-40:41, -80:81].astype(float)
    centre = [stencil.expectation(f, 3.0, 2.0, 1.5, True)[40] for f in (x * x, x * z, z * z, x**3)]
    assert [row[len(row) // 2] for row in centre] == pytest.approx([13, 4.5, 2.25, 0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("policy_of", [BaseStock, RecedingHorizon, lambda p: lambda obs: 0, lambda p: lambda obs: 900])
@pytest.mark.parametrize("name", ["paper/EMP1-2", "systems/lead-1"])
def test_regret_adds_up_to_the_gap(policy_of, name):
    policy = policy_of(problem := load_problem(name))
    found, estimate = explain(policy, problem), evaluate(policy, problem, episodes=20_000)
    loss = estimate.mean - SDP(problem).expected_cost
    assert abs(found.total - loss) <= 1.5 * (found.half_width + estimate.half_width) and not found.approximate
    assert np.sum([found.should_have_waited, found.should_have_ordered, found.wrong_amount]) == pytest.approx(
        found.total
    )


def test_each_kind_of_mistake_lands_in_its_own_column():
    problem = problem_of(certain([10, 10, 10]), fixed_cost=50, penalty_cost=100)  # best: 30 at once, for 80

    def regrets(*orders):
        found = explain(lambda obs: orders[obs["period"]], problem, episodes=3)
        return np.array([found.should_have_waited, found.should_have_ordered, found.wrong_amount]), found.worst[0]

    parts, worst = regrets(30, 5, 0)
    assert parts[0, 1] == parts.sum() == 50 + 10 and (worst.period, worst.order, worst.best_order) == (1, 5, 0)
    parts, _ = regrets(0, 30, 0)
    assert parts[1, 0] == parts.sum() == 1000 + 60 - 80
    parts, _ = regrets(32, 0, 0)
    assert parts[2, 0] == parts.sum() == 6


def test_an_approximate_explanation_says_so():
    assert "optimum is not known" in str(explain(BaseStock(problem := problem_of("additive")), problem, episodes=50))
    exact = problem_of(MVNDemand.from_correlation(MEAN, cv=0.1))
    assert "approximate" not in str(explain(BaseStock(exact), exact, episodes=50))


def test_the_regrets_interval_allows_for_a_mistake_that_it_has_not_seen():
    problem = problem_of(certain([10, 10, 10]), fixed_cost=50)  # best: 30 at once, for 80
    found = explain(lambda obs: 30 * (obs["period"] == 0), problem, episodes=100)
    assert found.total == 0 and found.half_width == pytest.approx(80 * np.log(50) / 100)
    assert explain(SDP(problem), problem, episodes=100).half_width == 0
