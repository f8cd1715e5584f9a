"""Policies made with torch, which is imported only if the user has imported it."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observation, as_batch
from corrlot_env.systems import Dynamics


@contextlib.contextmanager
def evaluation_mode(policy: Any) -> Iterator[None]:
    """For a torch module. Dropout would otherwise add noise, and batch normalisation would mix the episodes."""
    is_module = "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)
    training = [part for part in policy.modules() if part.training] if is_module else []
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True


@contextlib.contextmanager
def layers_in_training() -> Iterator[set[str]]:
    """Collects the names of the layers that run in training mode within the block, and behave differently in it."""
    found: set[str] = set()
    if "torch" not in sys.modules:
        yield found
        return

    def note(layer: Any, _: Any) -> None:
        name = type(layer).__name__
        drops = "Dropout" in name and getattr(layer, "p", 0) > 0
        if layer.training and (drops or "BatchNorm" in name):
            found.add(name)

    with sys.modules["torch"].nn.modules.module.register_module_forward_pre_hook(note):
        yield found


class MaybeTensors:
    """A torch module is given tensors. Any other function is only if its very first call fails without them."""

    def __init__(self, function: Any, dynamics: Dynamics) -> None:
        from corrlot_env.differentiable import Caller

        self._function = function
        self._caller = Caller(function, dynamics.order_shape)
        self._known = False
        self._order_of = dynamics.order_of
        self.takes_tensors = isinstance(function, sys.modules["torch"].nn.Module)

    def act(self, obs: Observation) -> Any:
        if self.takes_tensors:
            return self.act_batch(as_batch(obs))
        if self._known:
            return self._function(obs)
        from corrlot_env.differentiable import ShapeError

        self._known = True
        try:
            return self._order_of(self._function(obs))
        except Exception as error:
            self._caller.reset()
            try:  # two rows, so that a function that only mixes up its axes is not taken for one of batches
                self.act_batch({key: value.repeat(2, axis=0) for key, value in as_batch(obs).items()})
            except Exception as other:
                raise (other if isinstance(other, ShapeError) else error) from None
        self.takes_tensors = True
        self._caller.reset()  # the trials are no part of the episode
        return self.act(obs)

    def act_batch(self, obs: Batch) -> Floats:
        return self._caller.without_gradients(obs)
