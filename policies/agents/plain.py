"""For agents that were trained on CorrLot-v0, whose observation is a dict and whose action is the order itself."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, flatten, flatten_space

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.envs import spaces
from corrlot_env.rl.base import checked_actions
from corrlot_env.rl.ids import PLAIN_ID

from .wrappers import Stateless, Step, rows_of


class PlainEncoding:
    """It offers what `AgentPolicy` needs of an `Encoding`, and changes nothing."""

    env_id = PLAIN_ID
    discrete_actions = None
    covariate_count = 0
    remembers = False

    def __init__(self, problem: Problem) -> None:
        self.observation_space: Any = spaces.observation_space(problem)
        self.action_space = spaces.action_space(problem)

    def with_memory(self, obs: Batch, earlier: None) -> Batch:
        return obs

    def observation(self, obs: Batch) -> Any:
        return rows_of({key: np.asarray(obs[key], part.dtype) for key, part in self.observation_space.items()})

    def checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return checked_actions(self.action_space, actions, batch)

    def orders(self, actions: object, obs: Batch) -> Floats:
        return self.checked(actions, (len(obs["period"]),))

    def flattening_to(self, space: Any) -> list[Step] | None:
        """Returns the steps that make an observation of that space, if flattening all of it or each entry does."""
        parts = self.observation_space
        if space == flatten_space(parts):
            return [Stateless(partial(flatten, parts), batched=False)]
        if space == Dict({key: flatten_space(part) for key, part in parts.items()}):
            return [Stateless(partial(_each_flattened, parts), batched=False)]
        return [] if space == parts else None


def _each_flattened(parts: Dict, obs: Batch) -> dict[str, Any]:
    return {key: flatten(part, obs[key]) for key, part in parts.items()}


def stacked(rows: Any) -> Any:
    """Returns a batch as an agent takes it: an array, or a dict of arrays."""
    if rows.dtype != object:
        return rows
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
