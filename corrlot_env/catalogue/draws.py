"""What the catalogue's own demand classes make of their noise."""

import numpy as np

from ..checks import Floats

Step = tuple[Floats, Floats]  # a period's demands, and the next state


def uniform(noise: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(noise)


def factor(noise: Floats, sd: float | Floats) -> Floats:
    """A lognormal with a mean of 1."""
    return np.exp(sd * noise - sd**2 / 2)
