"""`time_limit`, `interval="plain"` and `jobs`. The clock is a stand-in, which each call of the policy moves."""

import os
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import corrlot_json

from corrlot_env import CountDemand, Problem
from evaluation import PolicyError, compare, evaluate, progress, run_study
from policies import SDP, BaseStock, RecedingHorizon

NAME = "paper/LCY1-9"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr("corrlot_env.compiled.seconds_compiling", lambda: 0.0)
    return clock


def taking(seconds, clock, policy):
    def act(obs):
        clock.now += seconds
        return policy.act(obs)

    return act


def test_a_policy_of_10_ms_a_call_gets_an_interval_that_allows_for_one_wrong_order_in_five_seconds(clock):
    name = "paper/STA-1"
    found = evaluate(taking(0.01, clock, RecedingHorizon(name)), name, time_limit=5, interval="plain", rel_error=1e-9)
    assert 4.8 < clock.now < 5.2 and not found.converged and "plain" in str(found)
    assert found.interval[0] < evaluate(RecedingHorizon(name), name).mean < found.interval[1]
    # An event that n episodes have not shown has a probability of up to -ln(0.02) / n, and here it costs an order.
    unseen = -np.log(0.02) / found.episodes * found.ordering_cost / found.orders
    assert 0.8 * unseen < found.half_width < 1.5 * unseen


@pytest.mark.filterwarnings("ignore:.*time ran out")
def test_policies_share_the_time_and_a_guarded_interval_stays_honest(clock):
    slow = {name: taking(0.01, clock, kind(NAME)) for name, kind in (("sdp", SDP), ("rhc", RecedingHorizon))}
    result = compare(slow, NAME, time_limit=8)
    assert 7.6 < clock.now < 8.4 and "guarded" in str(result) and "Not converged" in str(result)
    assert (
        result["sdp"].episodes == result["rhc"].episodes
        and result["rhc"].interval[0] < 452.98 < result["rhc"].interval[1]
    )


def test_the_long_run_keeps_to_its_limit_too(clock):
    name = "zipkin/poisson-p4-L1"
    found = evaluate(taking(0.01, clock, BaseStock(name, 12)), name, time_limit=60, interval="plain")
    assert 50 < clock.now < 70 and found.interval[0] < 4.163 < found.interval[1]


@pytest.mark.slow
def test_a_long_run_is_announced_early_with_the_flag(clock, caplog):
    class StopError(Exception):
        pass

    def policy(obs):
        clock.now += 1
        if "--time-limit" in caplog.text:
            raise StopError
        return 15

    with pytest.raises(PolicyError, match="StopError"):
        evaluate(policy, NAME)
    assert clock.now < 30 and " h. " in caplog.text.replace(" days. ", " h. ")


def test_a_plain_interval_is_students():
    found = evaluate(BaseStock(NAME), NAME, episodes=50, interval="plain", estimator="realised", keep_costs=True)
    assert found.interval == pytest.approx(stats.t.interval(0.98, 49, found.costs.mean(), stats.sem(found.costs)))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["auto", "realised"])
def test_plain_intervals_cover_as_stated(estimator):
    problem = Problem(CountDemand.inar([20] * 8, 0.5), fixed_cost=30, holding_cost=1, penalty_cost=4)
    policy = BaseStock(problem, 24)
    truth = evaluate(policy, problem, episodes=400_000, seed=999).mean
    runs = [
        evaluate(policy, problem, episodes=50, seed=seed, interval="plain", estimator=estimator) for seed in range(200)
    ]
    assert sum(abs(run.mean - truth) <= run.half_width for run in runs) >= stats.binom.ppf(0.005, 200, 0.98)


def dawdler(folder, fails=False):
    """It waits until another process has joined in."""
    import time

    def act(obs):
        (folder / str(os.getpid())).touch()
        if len(os.listdir(folder)) < 2:
            time.sleep(0.02)
        elif fails:
            return -1
        return 1.1 * obs["forecast"][:2].sum() * (obs["inventory"] < 9)

    return act


@pytest.mark.slow
def test_two_jobs_give_the_result_of_one(tmp_path):
    two = evaluate(dawdler(tmp_path), NAME, episodes=200, jobs=2)
    assert len(os.listdir(tmp_path)) == 2 and two == evaluate(dawdler(tmp_path), NAME, episodes=200)


@pytest.mark.slow
def test_a_failure_in_a_job_is_the_policys(tmp_path):
    with pytest.raises(PolicyError, match="not negative"):
        evaluate(dawdler(tmp_path, fails=True), NAME, episodes=200, jobs=2)


def test_a_policy_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be copied to another process"):
        evaluate(lambda obs: lock.locked() + 9, NAME, episodes=9, jobs=2)


@pytest.mark.parametrize("keywords", [{"time_limit": 0}, {"interval": "wide"}, {"jobs": 0}])
def test_bad_settings_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        evaluate(np.sum, NAME, **keywords)


def test_a_study_knows_its_kind_of_interval(tmp_path):
    run_study(NAME, tmp_path, policies=["rhc"], episodes=9, jobs=1)
    with pytest.raises(ValueError, match="interval was not set and is now plain"):
        run_study(NAME, tmp_path, policies=["rhc"], episodes=9, jobs=1, interval="plain")


@pytest.mark.slow
def test_the_command_takes_all_three(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nclass Slow:\n    def act(self, obs):\n        time.sleep(0.01)\n        return 12\n"
    )
    flags = "--time-limit", 4, "--interval", "plain", "--jobs", 2
    found = corrlot_json("compare", "--policy", "slow.py:Slow", *flags, cwd=tmp_path)["policies"]["Slow"]
    assert found["interval_kind"] == "plain" and not found["converged"] and 2 <= found["episodes"] <= 110
