import time
from concurrent.futures import CancelledError

import pytest

from corrlot_env import compiled
from corrlot_env.printing import report
from evaluation import compare
from evaluation.progress import Progress, meanwhile
from policies import SDP, StaticRS


@pytest.mark.parametrize(
    ("passed", "compiling", "ending"),
    [(5, 0, "1,000, 45 s left"), (25, 20, "1,000, 45 s left"), (20.1, 20, "100 of about 1,000")],
)
def test_the_time_left_follows_the_pace_of_the_work_alone(monkeypatch, capsys, passed, compiling, ending):
    clock = {"now": 0.0, "compiling": 0.0}
    monkeypatch.setattr(time, "monotonic", lambda: clock["now"])
    monkeypatch.setattr(compiled, "seconds_compiling", lambda: clock["compiling"])
    with Progress(True) as bar:
        bar.show("episodes", 0, 1000)
        clock.update(now=passed, compiling=compiling)
        bar.show("episodes", 100, 1000)
    assert capsys.readouterr().err.strip().endswith(ending)


def test_compiling_is_timed():
    before = compiled.seconds_compiling()
    assert compiled.numba.njit(lambda x: x + 1)(1) == 2
    assert compiled.seconds_compiling() > before


def test_the_episodes_to_come_are_those_of_the_policy_that_takes_the_time(monkeypatch):
    clock, goals, name = [0.0], {}, "paper/LCY1-9"

    class Slow(SDP):
        def act_batch(self, obs):
            clock[0] += 1
            return super().act_batch(obs)

    class Noisy(StaticRS):
        """Not being built in, it has no control variate of its own."""

    monkeypatch.setattr("evaluation.comparing.run.working_time", lambda: clock[0])
    monkeypatch.setattr(Progress, "show", lambda self, label, done, total, detail="": goals.update({detail: total}))
    result = compare({"slow": Slow(name), "noisy": Noisy(name)}, name, rel_error=0.0005)
    assert result["noisy"].episodes > 10 * result["slow"].episodes
    for policy in result:
        assert goals[policy] == pytest.approx(result[policy].episodes, rel=0.2)


def test_an_interruption_ends_the_work_on_the_second_thread():
    def endless():
        while True:
            report("working")

    with pytest.raises(KeyboardInterrupt), meanwhile(endless) as future:
        raise KeyboardInterrupt
    assert isinstance(future.exception(), CancelledError)
