"""The forecasts that a policy plans with."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch


def forecasts_ahead(problem: Problem, obs: Batch, periods: int) -> Floats:
    """For so many periods from this one. Past what is shown, they are the long run's mean, or 0 after the end."""
    shown = obs["forecast"][:, :periods]
    beyond = problem.process.long_run_mean if problem.long_run else 0.0
    return np.pad(shown, ((0, 0), (0, periods - shown.shape[1])), constant_values=beyond)
