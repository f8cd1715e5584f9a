"""Which features a period's functions use.

A state of many numbers needs features along the few directions that matter, and random ones mostly miss those. So
many candidates are drawn, and the most useful are kept: first for the centre, and then for W and V.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.demand.features import Features

from .function import Costs, best_values

_FOR_CENTRE = 20
_FOR_VALUES = 100
_SPAN = 8  # nodes, across which a slope is taken
_LEVEL_WEIGHT = 0.2
_COMPONENTS = 24


class Selection:
    """Where the features are not candidates, it keeps them all."""

    def __init__(self, features: Features) -> None:
        self.anchors = features.anchors
        self._all = features
        self._chosen = np.arange(features.straight)

    def for_centre(self, centres: Floats) -> Features:
        return self._with(_FOR_CENTRE, centres) if self._all.are_candidates else self._all

    def for_values(self, costs: Costs, levels: Floats, costs_to_go: Floats, scales: Floats) -> Features:
        """These begin with the centre's. `levels` and `costs_to_go` have a row for each anchor."""
        if not self._all.are_candidates:
            return self._all
        values = best_values(costs, levels, costs_to_go)
        shapes = np.hstack([_shape(rows / scales[:, None]) for rows in (costs_to_go, values)])
        principal = np.linalg.eigh(shapes.T @ shapes)[1][:, -_COMPONENTS:]
        return self._with(_FOR_VALUES, shapes @ principal)

    def _with(self, more: int, targets: Floats) -> Features:
        self._chosen = self._all.most_useful(targets, self._chosen, len(self._chosen) + more)
        return self._all.only(self._chosen)


def _shape(rows: Floats) -> Floats:
    """Orders depend on a row's slopes. Its level only lowers the noise of estimates, and so counts for less."""
    rows = rows - rows.mean(axis=0)
    slopes = rows[:, _SPAN:] - rows[:, :-_SPAN]
    level = rows.mean(axis=1)
    weight = _LEVEL_WEIGHT * np.linalg.norm(slopes) / (np.linalg.norm(level) or 1.0)
    return np.column_stack([slopes, weight * level])
