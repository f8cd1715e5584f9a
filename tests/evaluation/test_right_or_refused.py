"""Scores that could be wrong under the default settings are right, or are refused."""

import copy
import csv
import json
import subprocess
import sys
from decimal import Decimal

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import corrlot

from corrlot_env import ARMADemand, CountDemand, Problem, RecordedDemand, read_sales
from evaluation import compare, evaluate, run_study
from evaluation.study import aggregates, rescoring
from evaluation.study.verification import verify
from policies import BaseStock, RecedingHorizon, Seasonal, Smoothed, TextPolicy

COSTS = {"fixed_cost": 0, "holding_cost": 1, "penalty_cost": 9}
AR1 = "arma/ar1-pos-12"
HIDDEN = Problem(CountDemand.poisson([8] * 20), **COSTS, information="demand")
SALES = Problem(
    RecordedDemand(np.random.default_rng(0).poisson(30, (20, 36)), history=12), **COSTS, information="demand"
)
QUICK = {"episodes": 50, "jobs": 1}


def tables_of(study):
    return {file.stem: file.read_text("utf-8") for file in (study.folder / "tables").iterdir()}


# Hidden demand


class UsesMean:
    def __init__(self, problem):
        self.mean = problem.demand.mean

    def act(self, obs):
        return max(self.mean[obs["period"]] + 4 - obs["inventory"], 0)


class KnowsMean(UsesMean):
    knows_model = True


@pytest.mark.parametrize("problem", [HIDDEN, SALES])
@pytest.mark.parametrize(
    "recipe",
    [
        UsesMean,
        lambda problem: problem.demand.sample(5),
        lambda problem: problem.demand.series,
        lambda problem: RecedingHorizon(problem),
    ],
)
def test_a_users_class_cannot_read_a_hidden_demand(recipe, problem, tmp_path):
    with pytest.raises(ValueError, match=r"hides its demand|demand is hidden"):
        compare({"mine": recipe}, problem, episodes=20)
    (row,) = run_study({"p": problem}, tmp_path, policies={"mine": recipe}, **QUICK).rows
    assert row["mean"] is None
    assert "hid" in row["error"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem", [HIDDEN, SALES, Problem(HIDDEN.demand, **COSTS, information="demand", long_run=True)]
)
def test_a_learner_that_is_built_on_the_hidden_problem_costs_the_same(problem):
    policies = {
        "named": "seasonal",
        "built": lambda problem: Seasonal(problem),
        "level": lambda problem: BaseStock(problem, 12),
    }
    result = compare(policies, problem, episodes=8, interval="plain", estimator="realised")
    assert result["built"].mean == result["named"].mean
    assert "knows the model" not in str(result)


@pytest.mark.slow
def test_a_method_that_knows_the_model_is_marked_in_every_table(tmp_path):
    policies = {"mine": KnowsMean, "sdp": "sdp", "learner": "empirical"}
    assert [str(compare(policies, HIDDEN, episodes=50)).count(f"{name} (knows the model)") for name in policies] == [
        1,
        1,
        0,
    ]
    study = run_study({"p": HIDDEN}, tmp_path, policies=policies, **QUICK)
    assert {row["policy"]: row["knows_model"] for row in study.rows} == {"mine": True, "sdp": True, "learner": False}
    for text in (str(study), *tables_of(study).values()):
        assert text.count("mine") == text.count("mine (knows the model)")
    with pytest.raises(ValueError, match="no model to know"):
        evaluate(KnowsMean, SALES)


# Results that cannot be trusted


class Remembers:
    periods = total = 0

    def act(self, obs):
        if obs["period"] > 0:
            self.periods += 1
            self.total += float(obs["last_demand"])
        mean = self.total / max(self.periods, 1)
        return max(mean + 1.28 * mean**0.5 - obs["inventory"], 0)


def test_a_learner_that_remembers_has_no_gap_anywhere(tmp_path):
    with pytest.raises(ValueError, match="cannot be scored: it keeps data"):
        evaluate(Remembers(), HIDDEN, episodes=50)
    with pytest.warns(UserWarning, match="keeps data"):
        result = compare({"mine": Remembers()}, HIDDEN, episodes=50)
    assert np.isnan(result.gap("mine"))
    assert "not trusted" in str(result)
    study = run_study(
        {"p": HIDDEN}, tmp_path, policies={"mine": Remembers(), "other": "empirical"}, baseline="other", **QUICK
    )
    (row,) = (
        row for row in csv.DictReader((tmp_path / "results.csv").open(encoding="utf-8-sig")) if row["policy"] == "mine"
    )
    assert [row[key] for key in ("gap", "difference", "standing")] == ["", "", ""]
    tables = tables_of(study)
    assert all("not trusted" in tables[name] for name in ("problem-gaps", "problem-costs", "summary"))
    assert not any("mine" in tables.get(name, "") for name in ("means", "iqm", "improvement", "worst", "profile"))


# Language models


def test_a_reply_with_several_numbers_is_asked_for_again_and_then_refused():
    few = {"episodes": 2, "interval": "plain"}
    chatty = "Order 100 units, which covers 1 period."
    with pytest.raises(ValueError, match="not understood"):
        evaluate(TextPolicy(lambda prompt: chatty, AR1), AR1, **few)
    obedient = TextPolicy(lambda prompt: "100" if "last reply" in prompt else chatty, AR1)
    assert evaluate(obedient, AR1, **few).mean == evaluate(lambda obs: 100, AR1, **few).mean


def test_a_transcript_belongs_to_one_model(tmp_path):
    TextPolicy(lambda prompt: "100", AR1, tmp_path / "a.jsonl")
    with pytest.raises(ValueError, match="a transcript of its own"):
        TextPolicy(lambda prompt: "0", AR1, tmp_path / "a.jsonl")
    TextPolicy(print, AR1, tmp_path / "b.jsonl", model="small")
    with pytest.raises(ValueError, match="model 'small', and this is 'large'"):
        TextPolicy(print, AR1, tmp_path / "b.jsonl", model="large")


# Environments and inputs


@pytest.mark.parametrize("copies", [None, 2])
@pytest.mark.parametrize("env_id", ["CorrLot-v0", "CorrLotRL-v0", "CorrLotRL-v1"])
def test_a_copy_that_is_given_a_new_generator_gets_a_new_future(env_id, copies):
    env = gym.make_vec(env_id, copies, problem=AR1) if copies else gym.make(env_id, problem=AR1)
    env.reset(seed=0)
    action = env.action_space.sample()

    def demand(seed):
        twin = copy.deepcopy(env)
        twin.unwrapped.np_random = np.random.default_rng(seed)
        return float(np.ravel(twin.step(action)[4]["demand"])[0])

    assert len({demand(seed) for seed in [*range(10), 0]}) == 10


def test_a_new_generator_still_starts_its_own_first_episode():
    env = gym.make("CorrLot-v0", problem=AR1).unwrapped
    env.reset(seed=0)
    env.np_random = np.random.default_rng(5)
    env.reset()
    assert env.step(0)[4]["demand"] == env.problem.demand.sample(1, seed=5)[0, 0]


def test_a_frame_with_dates_down_has_a_series_in_each_column():
    sales = np.random.default_rng(0).poisson(30, (104, 30))
    frame = pd.DataFrame(sales, pd.date_range("2023-01-02", periods=104, freq="W-MON"))
    for given in (frame, frame[::-1], frame.T, frame.to_period()):
        np.testing.assert_array_equal(RecordedDemand(given, history=12).series, sales.T)


def test_a_masked_cell_is_a_gap_and_a_decimal_is_a_number():
    with pytest.raises(ValueError, match="1 gaps"):
        RecordedDemand(np.ma.masked_equal([[12.0, -999, 14]], -999))
    with pytest.raises(ValueError, match="masked"):
        ARMADemand(np.ma.masked_equal([12.0, 999, 14], 999), sigma=1)
    sales = [Decimal("1.250") if week % 4 == 0 else Decimal(60 + 5 * week) for week in range(30)]
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30, freq="7D"), "sales": sales})
    assert read_sales(frame).series.sum() == float(sum(sales))


def test_a_users_file_called_policies_is_named(tmp_path):
    (tmp_path / "policies.py").touch()
    (tmp_path / "script.py").write_text("import evaluation")
    result = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert "policies.py hides CorrLot's own package" in result.stderr


# Figures

LATE = {"fixed_cost": 200, "holding_cost": 1, "lead_time": 6}
WEEKS = ARMADemand([50] * 16, ar=[0.6], sigma=10)


def test_the_fill_rate_that_is_shown_is_the_one_that_is_judged():
    problem = Problem(WEEKS, **LATE, fill_rate=0.98)
    assert evaluate(RecedingHorizon(problem), problem, episodes=4000, estimator="realised").fill_rate == pytest.approx(
        0.983, abs=0.003
    )


def test_the_print_says_how_much_no_policy_can_change(tmp_path):
    problem = Problem(WEEKS, **LATE, penalty_cost=10)
    result = compare(["base-stock"], problem, rel_error=0.003)
    backlog = 10 * 50 * (1 + 2 + 3 + 4 + 5 + 6)
    assert result.unavoidable.mean == pytest.approx(backlog, abs=1.5 * result.unavoidable.half_width)
    rest = (result["base-stock"].mean - backlog) / (result.reference.mean - backlog) - 1
    assert result.gap_on_the_rest("base-stock") == pytest.approx(rest, rel=0.02)
    assert "gap on the rest" in str(result)
    study = run_study({"p": problem}, tmp_path, policies=["base-stock"], rel_error=0.003, jobs=1)
    assert study.rows[0]["gap_on_the_rest"] == pytest.approx(rest, rel=0.02)
    assert "85% of the reference" in str(study)


def test_the_gap_to_hindsight_is_paired_by_series(tmp_path):
    rng = np.random.default_rng(0)
    demand = RecordedDemand(rng.poisson(rng.uniform(10, 60, (30, 1)), (30, 78)), history=26)
    problem = Problem(demand, fixed_cost=100, holding_cost=1, penalty_cost=9, lead_time=4, information="demand")
    result = compare({"smoothed": Smoothed(problem)}, problem, keep_costs=True)
    costs, least = result["smoothed"].costs, result.reference.costs
    residuals = costs - costs.mean() / least.mean() * least
    ratio_estimator = stats.t.ppf(0.99, 29) * stats.sem(residuals) / least.mean()
    assert result.gap_half_width("smoothed") == pytest.approx(ratio_estimator)
    assert ratio_estimator == pytest.approx(0.022, abs=0.003)
    (row,) = run_study({"p": problem}, tmp_path, policies=["smoothed"], jobs=1).rows
    assert row["gap_half_width"] == pytest.approx(ratio_estimator)


@pytest.mark.parametrize("runs", [3, 5])
@pytest.mark.parametrize("shared", [0.0, 0.3, 1.0])
def test_the_interquartile_means_interval_covers_when_runs_are_shared(runs, shared):
    """Each run is better or worse on all 20 problems at once. The truth is the figure for very many runs."""
    rng = np.random.default_rng(runs)
    difficulty = rng.normal(0, 0.7, (20, 1))

    def gaps(count):
        return np.exp(difficulty + shared * rng.normal(0, 0.5, count) + rng.normal(0, 0.15, (20, count)))

    truth = aggregates.interquartile_mean(gaps(100_000))
    covered = 0
    for scores in (gaps(runs) for _ in range(200)):
        error = aggregates.half_width(aggregates.interquartile_mean, [scores], 0.95, instances=False)
        covered += abs(aggregates.interquartile_mean(scores) - truth) <= error
    assert covered >= 180


# Studies


def test_a_study_keeps_every_setting(tmp_path):
    design = 'fixed_cost = 150\n[demand]\nkind = "mvn"\nmean = [10, 10, 10, 10]\ncv = 0.2\n'
    (tmp_path / "design.toml").write_text(
        design + "[levels]\npenalty_cost = [5, 20]\nholding_cost = [1, 2]\nhorizon = [3, 6]\n"
    )
    study = run_study(tmp_path / "design.toml", tmp_path / "study", policies=["rhc"], **QUICK)
    settings = {(row["penalty_cost_setting"], row["holding_cost_setting"], row["horizon"]) for row in study.rows}
    assert settings == {(b, h, T) for b in (5, 20) for h in (1, 2) for T in (3, 6)}
    assert all(
        f"\n{level} &" in tables_of(study)["pivot"] for level in ("b & 5", "b & 20", "h & 1", "h & 2", "horizon & 6")
    )


class Noisy:
    def __init__(self):
        with open("weights.txt") as weights:
            self.level = float(weights.read())
        self.rng = np.random.default_rng()

    def act(self, obs):
        return self.level + self.rng.random() - obs["inventory"] if obs["inventory"] < 10 else 0


@pytest.mark.slow
def test_a_result_that_cannot_be_checked_is_computed_again_or_asked_about(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def mean(level, **flags):
        (tmp_path / "weights.txt").write_text(str(level))
        return run_study("paper/STA-1", "study", policies={"noisy": Noisy}, **QUICK, **flags).rows[0]["mean"]

    assert mean(85) < 700
    assert mean(400) == pytest.approx(3140, rel=0.02)
    monkeypatch.setattr("evaluation.study.reuse.QUICK", 0.0)
    with pytest.raises(ValueError, match=r"cannot be checked.*--trust-stored.*--afresh"):
        mean(85)
    assert mean(85, trust_stored=True) > 3000
    assert mean(85, afresh=True) < 700


def test_a_study_leaves_a_users_files_alone_and_follows_no_link(tmp_path):
    def again(**policies):
        return run_study("paper/STA-1", tmp_path / "study", policies={"base-stock": "base-stock", **policies}, **QUICK)

    again()
    (notes := tmp_path / "study/runs.csv").write_text("notes")
    again()
    with pytest.raises(FileExistsError, match=r"runs\.csv was not written by this study"):
        again(runs=["rhc", "base-stock"])
    assert notes.read_text() == "notes"
    (outside := tmp_path / "outside.txt").write_text("kept")
    (tmp_path / "study/report.html").unlink()
    (tmp_path / "study/report.html").symlink_to(outside)
    with pytest.raises(ValueError, match=r"report\.html is a link"):
        again()
    assert outside.read_text() == "kept"


@pytest.mark.parametrize("failing", range(12))
def test_a_study_resumes_whichever_write_fails(failing, tmp_path, monkeypatch):
    keywords = {"policies": ["smoothed"], "keep_orders": True, **QUICK}
    writes = iter(range(100))

    def fsync(_):
        if next(writes) == failing:
            raise OSError("the disk is full")

    monkeypatch.setattr("evaluation.study.report.write_report", lambda *given: None)
    with monkeypatch.context() as full, pytest.raises(OSError, match="disk is full"):  # noqa: PT012
        full.setattr("os.fsync", fsync)
        run_study({"a": HIDDEN, "b": SALES}, tmp_path, **keywords)
    rows = run_study({"a": HIDDEN, "b": SALES}, tmp_path, **keywords).rows
    assert rows[1]["mean"] == evaluate("smoothed", SALES).mean


@pytest.mark.slow
def test_no_worker_imports_from_the_working_folder(tmp_path):
    run_study("paper/STA-1", tmp_path, policies=["rhc", "static-rs"], keep_orders=True, **QUICK)
    for module in ("joblib", "multiprocessing", "numpy"):
        (tmp_path / f"{module}.py").write_text("open('imported', 'w').close()")
    corrlot("verify", ".", "--jobs", 2, cwd=tmp_path)
    assert not (tmp_path / "imported").exists()


def test_other_random_numbers_are_not_called_a_change(tmp_path, monkeypatch):
    run_study("paper/STA-1", tmp_path, policies=["base-stock"], keep_orders=True, **QUICK)
    (file,) = (file for file in tmp_path.glob("results/*.json") if json.loads(file.read_text())["policy"])
    record = json.loads(file.read_text())
    record["runs"][0]["mean"] += 1
    file.write_text(json.dumps(record))
    assert verify(tmp_path, jobs=1).faults
    monkeypatch.setattr(rescoring, "random_numbers", lambda: "others")
    found = verify(tmp_path, jobs=1)
    assert not found.faults
    assert "random numbers differ" in found.unchecked[0]


@pytest.mark.slow
def test_a_cluster_whose_workers_are_all_paused_says_so(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("evaluation.workers._PATIENCE", 1.0)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, memory_limit="1 MB") as cluster, pytest.raises(ValueError, match="workers are paused"):
        run_study("paper/STA", tmp_path, policies=["base-stock"], scheduler=cluster.scheduler_address, episodes=50)


def test_the_list_shows_suites_unless_one_is_named():
    assert len(corrlot("list").stdout.splitlines()) < 30
    assert corrlot("list", "service").stdout.count("\nservice/") == 12
