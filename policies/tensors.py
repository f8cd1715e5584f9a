"""A function that may be one of `corrlot_env.differentiable`, and take a batch of tensors."""

import sys
from typing import Any

from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch, Observation, as_batch, as_order


class MaybeTensors:
    """A torch module is given tensors. Any other function is only if its very first call fails without them."""

    def __init__(self, function: Any) -> None:
        from corrlot_env.differentiable import Caller

        self._function, self._caller, self._known = function, Caller(function), False
        self.takes_tensors = isinstance(function, sys.modules["torch"].nn.Module)

    def act(self, obs: Observation) -> Any:
        if self.takes_tensors:
            return self.act_batch(as_batch(obs))
        if self._known:
            return self._function(obs)
        from corrlot_env.differentiable import ShapeError

        self._known = True
        try:
            return as_order(self._function(obs))
        except Exception as error:
            try:  # two rows, so that a function that only mixes up its axes is not taken for one of batches
                self.act_batch({key: value.repeat(2, axis=0) for key, value in as_batch(obs).items()})
            except Exception as other:
                raise (other if isinstance(other, ShapeError) else error) from None
        self.takes_tensors = True
        return self.act(obs)

    def act_batch(self, obs: Batch) -> Floats:
        return self._caller.without_gradients(obs)
