"""What a bound is asked for, and what it gives."""

from typing import NamedTuple

import numpy as np


class Goal(NamedTuple):
    """How hard a bound should try.

    Attributes:
        rel_error: it may stop once more work would raise it by less than this share.
        rival: the highest bound so far. It may stop once it is clear that it will not pass that.
    """

    rng: np.random.Generator
    rel_error: float
    rival: float


class Bound(NamedTuple):
    """A cost that no policy can beat.

    Attributes:
        paths: how many it simulated on the way.
        stopped: why it went no further.
    """

    cost: float
    paths: int
    method: str
    stopped: str
