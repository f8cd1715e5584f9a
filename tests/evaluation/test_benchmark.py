"""The benchmark's score. Most tests use two of its tasks, and fewer episodes."""

import math
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import corrlot, corrlot_json

from corrlot_env import TASKS
from evaluation import benchmark, benchmarking
from evaluation.study.verification import verify

TWO = TASKS[0], TASKS[8]


@pytest.fixture
def short(monkeypatch):
    monkeypatch.setattr(benchmarking, "TASKS", TWO)
    monkeypatch.setitem(benchmarking.SETTINGS, "episodes", 300)


def cover(task, seed):
    """An agent that orders when its surplus is negative, and more for a larger seed."""
    return lambda features: [-features[2], -0.6 + 0.2 * seed]


def test_the_settings_never_change():
    assert benchmarking.SETTINGS["seed"] == 7_316_000_000_000_000_019
    assert benchmarking.SETTINGS["episodes"] == 4096


@pytest.mark.slow
def test_the_score_is_the_mean_gap_of_a_plain_loop_and_its_interval_has_the_seeds(short, tmp_path):
    result = benchmark(cover, tmp_path, jobs=1)
    gaps = np.zeros((2, 3))
    for (row, task), seed in ((pair, seed) for pair in enumerate(TWO) for seed in range(3)):
        env, agent, total = gym.make(task.id), cover(task, seed), 0.0
        for episode in range(2000):
            obs, _ = env.reset(seed=None if episode else 0)
            for _ in range(task.problem.horizon):
                obs, reward, *_ = env.step(np.array(agent(obs), np.float32))
                total -= reward * env.unwrapped.encoding.reward_scale / 2000
        gaps[row, seed] = total / result.rows[task.id]["reference"] - 1
    assert result.score == pytest.approx(gaps.mean(), abs=0.015)
    assert result.half_width == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(gaps.mean(axis=0)), rel=0.2)
    assert "3 training seeds" in str(result)
    assert verify(tmp_path, jobs=1).verified


@pytest.mark.slow
def test_a_failed_task_means_no_score_and_the_table_has_every_method(short, tmp_path):
    def fails(task, seed):
        return cover(task, seed) if task.name == "Paper" else 1 / 0

    assert benchmark("rhc", tmp_path, jobs=1).score > 0
    result = benchmark(fails, tmp_path, 1, name="50% & more", jobs=1)
    assert math.isnan(result.score)
    assert list(result.gaps) == ["CorrLot/Paper-v0"]
    assert "ZeroDivisionError" in result.failures["CorrLot/MinimumOrder-v0"]
    assert r"rhc & 50\% \& more" in (tmp_path / "benchmark.tex").read_text()
    assert (tmp_path / "benchmark.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_saved_agents_score_as_they_did_in_memory(short, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")

    def ppo(task, seed):
        agent = sb3.PPO("MlpPolicy", task.id, n_steps=64, seed=seed).learn(64)
        agent.save(tmp_path / f"{task.name}-{seed}.zip")
        return agent

    trained = benchmark(ppo, tmp_path / "one", 2, jobs=1)
    assert benchmark(str(tmp_path / "{task}-{seed}.zip"), tmp_path / "other", 2, jobs=1).score == trained.score


@pytest.mark.parametrize(
    ("make", "keywords", "message"),
    [
        ("agent.zip", {}, "needs its own agent"),
        ("{task}.zip", {}, "needs its own agent"),
        ("all", {}, "scores one method"),
        ("rhc", {"episodes": 10}, "unknown keyword"),
        (object(), {}, "must be a function"),
    ],
)
def test_what_would_not_be_the_benchmark_is_refused(make, keywords, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        benchmark(make, tmp_path, **keywords)


@pytest.mark.exhaustive
def test_the_command_scores_the_receding_horizon_and_verifies(tmp_path):
    assert corrlot_json("benchmark", "--policy", "rhc", "--out", tmp_path)["score"] == pytest.approx(0.0257, abs=0.001)
    assert "Verified" in corrlot("verify", tmp_path).stdout


def test_without_torch_the_learner_is_refused_at_once_with_the_extra_to_install(tmp_path):
    program = "import sys; sys.modules['torch'] = None; from evaluation.cli import main; main()"
    command = [sys.executable, "-c", program, "benchmark", "--policy", "neural", "--out", tmp_path / "out"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "pip install '.[rl]'" in result.stderr
    assert not (tmp_path / "out").exists()
