"""What a policy may see of a demand besides its forecasts and its last value: covariates, and a history."""

import numpy as np

from ..checks import Floats
from .process import Process

MAX_COVARIATES = 32


class Context:
    """A `Process` that has either also extends this. The class itself stands for having neither.

    Attributes:
        covariate_count: how many numbers are seen besides demand, such as the weather.
        history_length: how many of the latest periods are shown, from before the first on.
    """

    covariate_count = 0
    history_length = 0

    def covariates(self, period: int, state: Floats) -> Floats:
        """Shape `(n, covariate_count)`. After the last period they are 0."""
        return np.zeros((len(state), 0))

    def history(self, state: Floats) -> Floats:
        """The demands before the first period, oldest first: shape `(n, history_length)`."""
        return np.zeros((len(state), 0))

    def observe_with(self, period: int, state: Floats, demand: Floats, covariates: Floats) -> Floats:
        """`Process.observe`, given the next period's covariates too."""
        raise ValueError("this demand has no covariates")


_NONE = Context()


def context_of(process: Process) -> Context:
    return process if isinstance(process, Context) else _NONE


def observed(process: Process, period: int, state: Floats, demand: Floats, covariates: Floats | None) -> Floats:
    """The next state, on seeing the period's `demand` and the next one's `covariates`, if the process has any."""
    context = context_of(process)
    if not context.covariate_count:
        return process.observe(period, state, demand)
    if covariates is None:
        raise ValueError(f"{process.describe()} has covariates, and its state cannot be followed without them")
    return context.observe_with(period, state, demand, covariates)
