"""A wrapper for learners that need discrete actions."""

from typing import Any

import gymnasium as gym
import numpy as np

from .rl.base import valid_actions

__all__ = ["DiscreteActions"]


class DiscreteActions(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """CorrLotRL-v1 with `count` discrete actions, for DQN and its kin.

    Action 0 orders nothing. The rest are a grid of covers and adjustments. The keyword `discrete_actions` does the
    same, and serves the vector forms and CorrLotRL-v0 too.

    Args:
        env: a single CorrLotRL-v1.
        count: how many actions.

    >>> env = DiscreteActions(gym.make("CorrLotRL-v1", problem="arma"))
    >>> int(env.action_space.n)
    36
    """

    def __init__(self, env: gym.Env[Any, Any], count: int = 36) -> None:
        from .rl.general import GeneralEnv
        from .rl.general_encoding import action_table

        if not isinstance(env.unwrapped, GeneralEnv) or env.action_space.shape != (3,):
            raise ValueError("DiscreteActions wraps CorrLotRL-v1; for CorrLotRL-v0, pass discrete_actions= to gym.make")
        gym.utils.RecordConstructorArgs.__init__(self, count=count)
        gym.ActionWrapper.__init__(self, env)
        self._choices = action_table(count)
        self.action_space = gym.spaces.Discrete(len(self._choices))

    def action(self, action: Any) -> Any:
        """Returns the environment's own action."""
        return self._choices[valid_actions(self.action_space, action, ()).astype(np.int64)]
