"""`max_calls`, `Estimate.calls` and `PolicyError.partial`. The policies count their own calls."""

import numpy as np
import pytest
from support import corrlot

from evaluation import PolicyError, evaluate, run_study

FINITE = "arma/ar1-pos-12"
LONG_RUN = "zipkin/poisson-p9-L1"
pytestmark = pytest.mark.filterwarnings("ignore:policy")


class Counted:
    """The count is the class's, so that it includes the calls of any copy."""

    calls = 0
    fails_at = None

    def __init__(self, level):
        self.level = level
        self.own_calls = 0
        Counted.calls = 0

    def act(self, obs):
        Counted.calls += np.size(obs["inventory"])
        self.own_calls += 1
        if self.fails_at and Counted.calls >= self.fails_at:
            raise ConnectionError("the service is down")
        return np.maximum(self.level - obs["inventory"] - obs.get("pipeline", np.zeros(1)).sum(axis=-1), 0)


class Batched(Counted):
    def act_batch(self, obs):
        return self.act(obs)


@pytest.mark.parametrize("kind", [Counted, Batched])
@pytest.mark.parametrize(("name", "level"), [(FINITE, 200), (LONG_RUN, 14)])
def test_calls_are_counted_with_warm_ups_and_checks(kind, name, level):
    assert evaluate(kind(level), name, episodes=10).calls == Counted.calls > 120


@pytest.mark.parametrize("kind", [Counted, Batched])
@pytest.mark.parametrize("episodes", [None, 10])
@pytest.mark.parametrize(
    ("name", "level", "most"),
    [
        (FINITE, 200, 12),
        (FINITE, 200, 120),
        (FINITE, 200, 131),
        (FINITE, 200, 9000),
        (LONG_RUN, 14, 3008),
        (LONG_RUN, 14, 20_000),
    ],
)
def test_max_calls_is_never_exceeded(kind, episodes, name, level, most):
    found = evaluate(kind(level), name, episodes=episodes, max_calls=most)
    assert found.calls == Counted.calls <= most and not found.converged
    if episodes is None:
        assert "max_calls" in found.note and found.calls > most - (12 if name == FINITE else 1024)


def test_a_policy_that_never_settles_keeps_to_max_calls():
    calls = []
    with pytest.warns(UserWarning, match="calls ran out before its cost per period was seen to settle"):
        found = evaluate(lambda obs: calls.append(1) or 9, LONG_RUN, max_calls=15_000)
    assert found.calls == len(calls) <= 15_000 and found.half_width == np.inf


def test_the_episodes_that_fit_are_the_first_ones():
    limited = evaluate(Counted(200), FINITE, max_calls=137, interval="plain", keep_costs=True)
    assert limited.costs.tolist() == evaluate(Counted(200), FINITE, episodes=10, keep_costs=True).costs.tolist()
    assert limited.calls == 11 * 12  # the last episode checks that its counter is no memory
    assert evaluate(lambda obs: 100, FINITE, max_calls=125, interval="plain").episodes == 10


def test_rare_events_that_could_not_be_played_are_a_warning():
    with pytest.warns(UserWarning, match="calls ran out before it had played the demand's rare events"):
        evaluate(Counted(300), "hard/bulk-orders-24", episodes=10, max_calls=300, estimator="realised")


@pytest.mark.parametrize(("name", "fewest"), [(FINITE, "12"), (LONG_RUN, "3,008")])
def test_too_few_calls_are_refused_before_any_is_made(name, fewest):
    with pytest.raises(ValueError, match=f"max_calls=11 is too few: .* {fewest} calls"):
        evaluate(Counted(14), name, max_calls=11)
    assert Counted.calls == 0


def test_a_failing_batch_is_not_tried_again_beyond_max_calls():
    class Fussy(Batched):
        def act_batch(self, obs):
            orders = self.act(obs)
            if len(orders) == 4 and obs["period"][0] == 11:
                raise ValueError("not so many at once")
            return orders

    with pytest.raises(PolicyError):
        evaluate(Fussy(200), FINITE, max_calls=96 + 12)  # one episode is kept back
    assert Counted.calls == 96


def test_a_study_keeps_to_max_calls_when_it_is_resumed_too(tmp_path):
    Counted.calls = 0
    keywords = {"policies": {"mine": lambda problem: Counted(200)}, "max_calls": 240, "jobs": 1, "overwrite": True}
    (row,) = run_study(FINITE, tmp_path, **keywords).rows
    assert row["calls"] == Counted.calls == 240
    Counted.calls = 0
    with pytest.raises(ValueError, match=r"--trust-stored.*--afresh"):
        run_study(FINITE, tmp_path, **keywords)
    (row,) = run_study(FINITE, tmp_path, trust_stored=True, **keywords).rows
    assert Counted.calls == 0 and "counted" in row["unchecked"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "level", "said"), [(FINITE, 200, "up to"), (LONG_RUN, 14, "at least 17,920")])
def test_more_calls_than_the_episodes_imply_are_announced_before_the_first(name, level, said, caplog):
    policy = Counted(level)
    before = []
    evaluate(lambda obs: before.append(caplog.text) or policy.act(obs), name, episodes=10)
    assert said in before[0] and "--max-calls" in before[0]
    if name == FINITE:
        assert Counted.calls <= int(before[0].partition("up to ")[2].split()[0].replace(",", ""))


@pytest.mark.parametrize(("kind", "ended"), [(Counted, 6), (Batched, 4)])
def test_an_error_keeps_the_episodes_that_had_ended(kind, ended):
    keywords = {"interval": "plain", "estimator": "realised"}
    whole = evaluate(kind(200), FINITE, episodes=ended, **keywords)
    policy = kind(200)
    policy.fails_at = 6 * 12 + 5
    with pytest.raises(PolicyError, match="service is down") as raised:
        evaluate(policy, FINITE, **keywords)
    partial = raised.value.partial
    assert (partial.episodes, partial.converged) == (ended, False)
    assert (partial.mean, partial.half_width) == pytest.approx((whole.mean, whole.half_width))


def test_an_error_in_the_first_episode_has_nothing_to_keep():
    with pytest.raises(PolicyError) as raised:
        evaluate(lambda obs: -1, FINITE)
    assert raised.value.partial is None


@pytest.mark.slow
def test_the_command_shows_what_a_failed_policy_had_finished(tmp_path):
    (tmp_path / "p.py").write_text("n = []\ndef act(obs):\n    n.append(1)\n    return 15 if len(n) < 30 else 1 / 0\n")
    assert "3 episodes" in corrlot("compare", "--policy", "p.py:act", cwd=tmp_path, status=2).stderr
    assert "cannot keep to" in corrlot("compare", "--explain", "--max-calls", 99, status=2).stderr
