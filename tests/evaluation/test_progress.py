import time

import pytest

from corrlot_env import compiled
from evaluation.progress import Progress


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
