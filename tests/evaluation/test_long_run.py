import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import poisson, skellam
from support import corrlot, corrlot_json, problem_of

from corrlot_env import ARMADemand, CountDemand, MMFEDemand, MVNDemand, load_problem, save_problem
from evaluation import check_policy, evaluate, expert_data, explain, plot_decisions, plot_episode, run_study
from evaluation import registry as registry
from evaluation.registry.names import applicable
from policies import SDP, BaseStock, RecedingHorizon, ReorderPoint, StaticRS


def steady(**options):
    return problem_of(CountDemand.poisson([4] * 30), **{"fixed_cost": 0, "long_run": True, **options})


def newsvendor(level, mean):
    closing = level - np.arange(200)
    return poisson.pmf(np.arange(200), mean) @ np.maximum(closing, -8 * closing)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
def test_an_episode_is_truncated_and_nothing_announces_it(name, tmp_path):
    save_problem(problem := steady(lead_time=2), tmp_path / "p.toml")
    env, vector = gym.make(name, problem=tmp_path / "p.toml"), gym.make_vec(name, 1, problem=problem)
    check_env(env.unwrapped), env.reset(seed=1), vector.reset(seed=1)
    steps, many = ([each.step(each.action_space.high) for _ in range(30)] for each in (env, vector))
    assert [step[2:4] for step in steps] == [(False, False)] * 29 + [(False, True)] == [step[2:4] for step in many]
    assert [step[4]["demand"] for step in steps] == problem.demand.sample(1, seed=1)[0].tolist()
    assert [step[1] for step in steps] == [step[1][0] for step in many]
    last = steps[-1][0]
    assert last[0] == 1 if name == "CorrLotRL-v0" else last["period"] == 0 and last["forecast"].tolist() == [4] * 26


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problem_of("mvn", long_run=True), "the mean of period 1 differs"),
        (lambda: problem_of(ARMADemand([99] * 9, sigma=1, differences=1), long_run=True), "stationary"),
        (lambda: problem_of(CountDemand.poisson([4, 5]), long_run=True), "period 1 differs"),
        (lambda: problem_of(CountDemand.markov([[1], [0, 1]], np.eye(2), horizon=2), long_run=True), "forget where"),
        (lambda: steady(holding_cost=range(30)), "holding_cost changes by period"),
        (lambda: steady(discount=0.9), "no discount"),
        (lambda: steady(capacity=4), "backorders grow without limit"),
        (lambda: StaticRS(steady()), "the long run has none"),
    ],
)
def test_what_has_no_long_run_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("demand", "sd", "rho"),
    [
        (ARMADemand([100] * 30, ar=[0.6], sigma=8), 10, 0.6),
        (MVNDemand.from_correlation([100] * 30, sd=10, rho=-0.5), 10, -0.5),
        (MMFEDemand([100] * 30, [[64, 24], [24, 36]]), 10, 0.24),
    ],
)
def test_normal_demand_goes_on_with_its_own_variance_and_correlation(demand, sd, rho):
    env = gym.make_vec("CorrLot-v0", 2000, problem=problem_of(demand, long_run=True))
    env.reset(seed=0)
    *_, earlier, last = (env.step(np.zeros(2000))[4]["demand"] for _ in range(29))
    assert (last.mean(), last.std()) == pytest.approx((100, sd), abs=0.7)
    assert np.corrcoef(earlier, last)[0, 1] == pytest.approx(rho, abs=0.06)


@pytest.mark.parametrize("lead", [1, 9])
def test_all_policies_that_are_offered_under_normal_demand_apply(lead):
    problem = problem_of(ARMADemand([99] * 9, sigma=9), fixed_cost=0, lead_time=lead, lost_sales=True, long_run=True)
    names, _ = applicable(problem)
    assert ("sdp" in names) == (lead == 1) and "rhc" in names and not {"adp", "myopic-2"} & set(names)


class EveryThird:
    """Counts its calls, and so is in step in all runs."""

    def reset(self):
        self.calls = 0

    def act(self, obs):
        return float(self.act_batch(obs))

    def act_batch(self, obs):
        self.calls += 1
        return np.maximum(15 - obs["inventory"], 0) * (self.calls % 3 == 1)


CASES = {
    "a bad opening state": (steady(initial_inventory=400), lambda p: BaseStock(p, 6), newsvendor(6, 4)),
    "a policy with memory": (
        steady(initial_inventory=-40),
        lambda p: EveryThird(),
        np.mean([newsvendor(15, m) for m in (4, 8, 12)]),
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("estimator", ["realised", "expected", "control"])
def test_each_estimator_finds_a_closed_form_average(case, estimator):
    problem, make, exact = CASES[case]
    estimate = evaluate(make(problem), problem, episodes=64, estimator=estimator, confidence=0.999)
    assert abs(estimate.mean - exact) < estimate.half_width < 0.03 * exact


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_an_exact_average_at_their_stated_rate(case):
    problem, make, exact = CASES[case]
    runs = [evaluate(make(problem), problem, episodes=32, seed=seed, estimator="realised") for seed in range(200)]
    assert sum(abs(run.mean - exact) > run.half_width for run in runs) <= 10
    assert np.mean([run.mean for run in runs]) == pytest.approx(
        exact, abs=4 * np.std([r.mean for r in runs]) / 200**0.5
    )


def test_a_policy_whose_average_depends_on_the_opening_state_gets_that_one():
    estimate = evaluate(lambda obs: obs["last_demand"], steady(initial_inventory=11), episodes=8)
    assert estimate.mean == pytest.approx(newsvendor(11, 4))


def test_a_cost_that_never_settles_gets_no_interval():
    with pytest.warns(UserWarning, match="may have no long-run average"):
        estimate = evaluate(BaseStock(problem := steady(), -1e15), problem, estimator="realised")
    assert estimate.half_width == np.inf and not estimate.converged


class Blind:
    """Orders at random, whatever its stock."""

    def __init__(self, mean):
        self.mean, self.rng = mean, np.random.default_rng(0)

    def act(self, obs):
        return self.rng.poisson(self.mean)

    def act_batch(self, obs):
        return self.rng.poisson(self.mean, len(obs["inventory"]))


@pytest.mark.slow
def test_a_slow_drift_under_much_noise_lengthens_the_warm_up():
    levels = np.arange(500)  # the closing stock is a random walk that stops at 0
    moves = skellam.pmf(np.arange(-499, 500), 3.8, 4)[499 + levels - levels[:, None]]
    moves[:, 0] = skellam.cdf(-levels, 3.8, 4)
    exact = np.linalg.matrix_power(moves, 2**14)[0] @ levels + 8 * (4 - 3.8)
    estimate = evaluate(Blind(3.8), steady(lost_sales=True), episodes=4096, estimator="realised")
    assert abs(estimate.mean - exact) < estimate.half_width < 0.05 * exact


def test_a_stock_that_wanders_for_ever_gets_no_interval_and_no_explanation(monkeypatch):
    monkeypatch.setattr("evaluation.comparing.warm_up.LONGEST_WARM_UP", 512)
    with pytest.warns(UserWarning, match="may have no long-run average"):
        assert evaluate(Blind(4), steady(lost_sales=True), rel_error=0.02, estimator="realised").half_width == np.inf
    with pytest.raises(ValueError, match="cannot be explained"):
        explain(Blind(4), steady(lost_sales=True))


@pytest.mark.slow
def test_a_slow_item_is_run_for_several_of_its_long_cycles():
    # With no stock-out, the stock is equally often 1 to 9, and an order follows each ninth unit.
    problem = problem_of(CountDemand([[0.98, 0.02]] * 9), fixed_cost=2000, long_run=True)
    estimate = evaluate(ReorderPoint(problem, 0, 9), problem, episodes=512, estimator="realised")
    assert abs(estimate.mean - (2000 * 0.02 / 9 + 5 - 0.02)) < estimate.half_width < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zipkin/poisson-p9-L2", "long-run/regimes-K64"])
def test_regret_a_period_adds_up_to_the_gap_and_the_other_tools_work(name):
    policy = BaseStock(problem := load_problem(name))
    found, estimate = explain(policy, problem, episodes=32), evaluate(policy, problem, episodes=32, estimator="control")
    assert found.total == pytest.approx(estimate.mean - SDP(problem).expected_cost, rel=1e-3) and "a period" in str(
        found
    )
    check_policy(rolling := RecedingHorizon(problem), problem, episodes=2)
    data = expert_data(rolling, problem, episodes=2)
    assert (data.terminated.sum(), data.truncated.sum()) == (0, 2)
    assert len(plot_episode(policy, problem, period=150).axes[1].lines[-1].get_ydata()) == 200
    assert plot_decisions(policy, problem).axes[1].collections[0].get_array().count()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("systems/lost-lead-2", "static-rs rhc sdp base-stock capped-base-stock"),
        ("zipkin/poisson-p4-L2", "rhc sdp base-stock best-base-stock capped-base-stock myopic myopic-2"),
        ("zipkin/poisson-p4-L10", "rhc adp base-stock best-base-stock capped-base-stock myopic"),
        ("zheng-federgruen/mean-21", "rhc sdp base-stock s-S"),
    ],
)
def test_all_runs_the_baselines_of_each_literature(name, expected):
    assert registry.names.applicable(load_problem(name))[0] == expected.split()


@pytest.mark.exhaustive
def test_the_command_and_the_report_show_averages_beside_the_published_ones(tmp_path):
    result = corrlot("compare", "zheng-federgruen/mean-21", "--rel-error", 0.005)
    assert "cost per period" in result.stdout and "static-rs is left out" in result.stderr
    assert corrlot_json("list", "zipkin/poisson-p9")[0] == "zipkin/poisson-p9-L1"
    run_study("zipkin/poisson-p4-L1", tmp_path, policies=["myopic"], rel_error=0.005, jobs=1)
    table = (tmp_path / "tables/published-long-run.tex").read_text()
    assert "optimum & 4.0407 & 4.04" in table and "& 4.11 \\\\" in table
