import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support import ROOT, UPDATES, corrlot, corrlot_json, play, problem_of

from corrlot_env import ARMADemand, MMFEDemand, fit, fit_items, load_problem
from evaluation import backtest

COSTS = {"fixed_cost": 300, "holding_cost": 1, "penalty_cost": 10}
FLAGS = ["--horizon", 6, "--fixed-cost", 2000, "--holding-cost", 1, "--penalty-cost", 10]


def simulated_log(periods, seed, multiplicative=False, bias=0.0):
    """A log with H = 3, and the demand of the 3 periods after it."""
    updates = UPDATES / 300 if multiplicative else UPDATES
    env = gym.make(
        "CorrLot-v0", problem=problem_of(MMFEDemand([100] * (periods + 3), updates, multiplicative=multiplicative))
    )
    seen = play(env, lambda obs: 0, seed=seed)[0][1:]
    rows = [
        (t, t + k, value + bias * (k > 0))
        for t, obs in enumerate(seen[:periods])
        for k, value in enumerate([float(obs["last_demand"]), *obs["forecast"][:3]])
    ]
    return pd.DataFrame(rows, columns=["made_in", "made_for", "quantity"]), [
        obs["last_demand"] for obs in seen[periods:]
    ]


def covered(demand, future):
    sd = np.sqrt(np.diag(demand.shock_covariance(0, demand.horizon)))
    errors = np.log(future / demand.mean) + sd**2 / 2 if demand.multiplicative else future - demand.mean
    return np.abs(errors) <= 1.645 * sd


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [{"ar": [0.7]}, {"ma": [0.6]}, {"ar": [0.6], "ma": [0.5]}, {"ma": [-0.5], "differences": 1}]
)
def test_arima_parameters_are_recovered(model):
    details = fit(ARMADemand([900] * 1000, sigma=10, **model).sample(1, seed=0)[0], horizon=4, **COSTS).details
    assert details["ar"] == pytest.approx(model.get("ar", []), abs=0.07) and details["season"] is None
    assert details["ma"] == pytest.approx(model.get("ma", []), abs=0.07) and not details["multiplicative"]
    assert details["differences"] == model.get("differences", 0) and details["sigma"] == pytest.approx(10, rel=0.06)


def test_trend_and_season_carry_on_from_the_end_of_the_history():
    mean = 200 + np.arange(132) + 50 * np.sin(np.arange(132) * np.pi / 6)
    result = fit(ARMADemand(mean, sigma=4).sample(1, seed=0)[0, :120], horizon=12, **COSTS)
    np.testing.assert_allclose(result.problem.demand.mean, mean[120:], atol=4)
    assert result.details["season"] == 12 and result.holdout["error"] < result.holdout["naive_error"]


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [{}, {"ar": [0.6]}, {"ma": [-0.6], "differences": 1}])
def test_90_percent_intervals_from_a_history_cover_about_90_percent(model):
    paths = ARMADemand([500] * 68, sigma=10, **model).sample(80, seed=1)
    hits = [covered(fit(path[:60], horizon=8, season=1, **COSTS).problem.demand, path[60:]) for path in paths]
    assert 0.86 < np.mean(hits) < 0.95


def test_a_short_history_borrows_the_calibration_of_its_file():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, 60)) * np.geomspace(1, 40, 60)  # ever wilder, so that fits expect too little
    frame = pd.DataFrame({"Week": range(1, 61)} | {f"W{i}": 500 + row for i, row in enumerate(noise)})
    frame["New"] = np.append(np.full(50, np.nan), rng.normal(500, 5, 10))
    pooled, alone = (
        fit(data, horizon=4, season=1, item=item, **COSTS) for data, item in ((frame, "New"), (frame.New[50:], None))
    )
    assert pooled.details["sigma"] > 1.2 * alone.details["sigma"]
    assert "intervals of this width covered" in str(fit(frame, horizon=4, item="W0", **COSTS))


@pytest.mark.slow
@pytest.mark.parametrize("multiplicative", [False, True])
def test_mmfe_updates_are_recovered_and_their_intervals_cover(multiplicative):
    result = fit(simulated_log(990, 0, multiplicative)[0], horizon=6, **COSTS)
    assert result.details["multiplicative"] == multiplicative and not result.warnings
    np.testing.assert_allclose(
        np.array(result.details["update_covariance"]) * (300 if multiplicative else 1), UPDATES, atol=0.9
    )
    logs = (simulated_log(60, seed, multiplicative) for seed in range(100))
    hits = [covered(fit(log, horizon=3, season=1, **COSTS).problem.demand, np.array(future)) for log, future in logs]
    assert np.mean(hits) == pytest.approx(0.9, abs=0.05)


def test_a_short_log_is_shrunk_and_a_clear_bias_is_corrected():
    short, long = (fit(simulated_log(n, 0, bias=4)[0], horizon=4, **COSTS) for n in (14, 300))
    assert short.details["shrinkage"] > 5 * long.details["shrinkage"] > 0
    assert long.details["bias"][0]["bias"] == pytest.approx(4, abs=0.5) and "too high" in long.warnings[0]
    unbiased = fit(simulated_log(300, 0)[0], horizon=4, **COSTS).problem.demand.mean
    assert long.problem.demand.mean == pytest.approx(unbiased, abs=1)


def test_awkward_histories_get_a_useful_answer_or_a_clear_message():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="too short: 5 periods"):
        fit([3, 4, 5, 3, 4], horizon=4, **COSTS)
    assert "short history" in fit(rng.normal(50, 3, 8), horizon=4, **COSTS).warnings[-1]
    for level in (0, 7):
        constant = fit([level] * 30, horizon=4, **COSTS)
        assert constant.problem.demand.sample(1).tolist() == [[level] * 4] and "deterministic" in constant.warnings[0]
    for sparse in (rng.poisson(0.2, 80) * 5, rng.poisson(1.5, 80)):
        demand = fit(sparse, horizon=4, **COSTS).problem.demand
        assert demand.whole and demand.mean == pytest.approx(sparse.mean(), rel=0.4)
    assert "the fit is poor" in str(fit(rng.poisson(0.3, 80) * 2.5, horizon=4, **COSTS))
    skewed = fit(rng.lognormal(2, 0.8, 300), horizon=4, **COSTS).problem.demand
    assert skewed.multiplicative and skewed.mean == pytest.approx(np.exp(2.32), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["history", "log"])
def test_data_after_an_origin_does_not_change_its_first_order(kind):
    if kind == "history":
        data = ARMADemand([100] * 50, ar=[0.7], sigma=10).sample(1, seed=0)[0]
        changed = np.where(np.arange(50) >= 40, 3 * data, data)
    else:
        data = simulated_log(50, 0)[0]
        changed = data.assign(quantity=data.quantity * np.where(data.made_in >= 40, 3, 1))
    before, after = (backtest(d, horizon=5, origins=[40], **COSTS).replays for d in (data, changed))
    for one, other in zip(before, after, strict=True):
        assert (one.quantities[0] == other.quantities[0]) == (one.policy != "hindsight")
        assert one.cost >= before[-1].cost - 1e-9 and one.cost != other.cost


def test_a_backtest_matches_a_calculation_by_hand():
    result = backtest([10] * 12 + [10, 20, 10], horizon=3, origins=[12], policies={"ten": lambda obs: 10}, **COSTS)
    assert result.summary()["ten"] == {
        **{"cost": 900 + 200, "fill_rate": 0.5, "orders": 3},
        **{"cost_ignoring_correlation": 1100, "fill_rate_ignoring_correlation": 0.5, "orders_ignoring_correlation": 3},
    }
    assert result.summary()["hindsight"] == {"cost": 300 + 30 + 10, "fill_rate": 1, "orders": 1}


@pytest.mark.exhaustive
def test_items_become_a_folder_that_a_study_takes(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (item, t, rng.normal(300, 20))
        for item, count in (("../a", 30), ("A", 30), ("new", 3))
        for t in range(30 - count, 30)
    ]
    frame = pd.DataFrame(rows, columns=["Item", "Week", "Units"])
    frame.to_csv(tmp_path / "sales.csv", index=False)
    result = corrlot("fit", "sales.csv", "--out", "items", *FLAGS, cwd=tmp_path, status=1)
    assert "'new': the history is too short" in result.stderr
    assert sorted(file.name for file in (tmp_path / "items").iterdir()) == ["A-2.toml", "a.toml"]
    costs = {**COSTS, "fixed_cost": 2000}
    assert load_problem(tmp_path / "items/a.toml") == fit_items(frame, horizon=6, **costs)["../a"].problem
    study = corrlot_json("study", "items", "--out", "study", "--policy", "rhc", "--episodes", 50, cwd=tmp_path)
    assert len(study["results"]) == 2
    assert "--overwrite" in corrlot("fit", "sales.csv", "--out", "items", *FLAGS, cwd=tmp_path, status=2).stderr


@pytest.mark.slow
@pytest.mark.outside_data
@pytest.mark.parametrize(("name", "season"), [("monthly-car-sales.csv", 12), ("shampoo.csv", None)])
def test_real_histories_fit_plan_and_backtest_with_no_other_flag(tmp_path, name, season):
    file = ROOT.parent / "shared/data/sales" / name
    if not file.exists():
        pytest.skip("these public histories are not part of the project")
    fitted = corrlot_json("fit", file, "--out", tmp_path / "p.toml", *FLAGS)
    assert fitted["details"]["season"] == season and fitted["details"]["trend"]
    assert corrlot_json("plan", tmp_path / "p.toml")["order_now"] > fitted["forecast"][0]
    costs = {name: row["cost"] for name, row in corrlot_json("backtest", file, *FLAGS)["policies"].items()}
    assert min(costs, key=costs.get) == "hindsight"


def test_an_item_that_sells_in_one_season_only_is_neither_dead_nor_level():
    sales = np.random.default_rng(0).poisson(np.where(np.arange(48) % 12 < 4, 40, 0))
    mean = fit(sales, horizon=12, season=12, **COSTS).problem.demand.mean
    assert mean[:4] == pytest.approx(40, rel=0.2) and mean[4:].max() < 1
