"""Opens pickles of every release. All that serves the pickles from before 0.3 is in this file.

Such a pickle holds a public object, and all that was inside it. The public class is found where it is now. A class that
is gone loads as a `_Remnant`, from which the few parameters that the public object needs are read.
"""

import contextlib
import dataclasses
import math
import os
import pickle
from typing import Any

import corrlot_env
import policies
from policies.agents.action_wrappers import ActionPath
from policies.agents.wrappers import Stateless
from policies.pickling import Rebuilt
from policies.rs.model import partition

from .scoring.statistics import STANDARD_PARTS, Estimate

# The module in which each class that has moved is found now.
_MOVED = {
    **dict.fromkeys(set(dir(policies)) - {"Plan"}, "policies"),  # other classes were called `Plan` too
    **dict.fromkeys(("Backtest", "Comparison", "Estimate", "ExpertData", "Explanation"), "evaluation"),
    "Cheapest": "evaluation.comparing.cheapest",
    "Decision": "evaluation.comparing.explanation",
    "Fit": "corrlot_env",
    "Replay": "evaluation.planning.replays",
    "Sampler": "corrlot_env.demand.pmfs",
}


def load_pickle(path: str | os.PathLike[str]) -> object:
    """Returns the problem, policy or result in a pickle of this release or of any earlier one.

    Loading a pickle runs code, so open only files that you trust.

    Args:
        path: the file.

    Returns:
        The object that was pickled.

    >>> import pathlib, pickle
    >>> _ = pathlib.Path("problem.pickle").write_bytes(pickle.dumps(corrlot_env.load_problem("paper/STA-1")))
    >>> load_pickle("problem.pickle").horizon
    8
    """
    with open(path, "rb") as file:
        return _Unpickler(file).load()


class _Remnant:
    """Takes any arguments, and keeps its stored attributes."""

    def __new__(cls, *arguments: object) -> "_Remnant":
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        vars(self).update(state if isinstance(state, dict) else {})


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in ("corrlot_env", "policies", "evaluation"):
            return _upgrading(super().find_class(module, name))
        if name in _MOVED or not module.startswith("policies.dp"):  # no solver's table is kept
            with contextlib.suppress(AttributeError, ImportError):
                return _upgrading(super().find_class(_MOVED.get(name, module), name))
        return _Remnant


def _upgrading(kind: Any) -> Any:
    """Returns a class whose stored state is upgraded as it is set. Its instances then become those of `kind`."""
    if not isinstance(kind, type):
        return kind
    if issubclass(kind, Rebuilt):
        upgraded = _policy_state
    elif issubclass(kind, policies.AgentPolicy):
        upgraded = _agent_state
    elif issubclass(kind, corrlot_env.CountDemand):
        upgraded = _count_state
    elif dataclasses.is_dataclass(kind) and kind.__module__.startswith("evaluation."):
        upgraded = _result_state
    else:
        return kind

    def set_state(self: Any, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", kind)
        getattr(self, "__setstate__", vars(self).update)(upgraded(kind, state))

    return type(kind.__name__, (kind,), {"__setstate__": set_state, "__slots__": ()})


def _policy_state(kind: Any, state: dict[str, Any]) -> Any:
    """Early releases stored every attribute of a built-in policy. Its parameters are read from those."""
    if "pickle format" in state:
        return state
    if planner := state.get("_planner"):
        is_first_release = planner.pieces.dtype.names is None  # its regions had three plain numbers each
        planner.plain_pieces = partition(planner.pieces.size // 3) if is_first_release else planner.pieces
    old = object.__new__(kind)
    vars(old).update({"_safety": None, "_constraints": None, **state})
    for name in "_correction", "_known", "_quantile", "_table":  # what those releases worked out, and this one does not
        vars(old).pop(name, None)
    return old.__getstate__()


def _agent_state(kind: Any, state: dict[str, Any]) -> Any:
    if "settings" in state:
        return state
    state = {"_path": ActionPath([]), **state}
    encoding = state["encoding"]
    if "_actor" in state:
        deterministic = state["_actor"].deterministic
    else:  # the first release had no steps and no actors
        deterministic = getattr(state.pop("_predict"), "keywords", {}).get("deterministic", True)
        normalize = state.pop("_normalize")
        state["_steps"] = [Stateless(normalize)] if normalize else []
        state["one_at_a_time"] = not state.pop("_batched")
    state["settings"] = {
        "env_id": getattr(encoding, "env_id", "CorrLotRL-v0"),
        "discrete_actions": encoding.discrete_actions,
        "deterministic": deterministic,
        "choices": getattr(state.get("_actor"), "choices", encoding.discrete_actions),
    }
    return state


def _count_state(kind: Any, state: dict[str, Any]) -> Any:
    return {"_probabilities" if name == "_chances" else name: value for name, value in state.items()}


def _result_state(kind: Any, state: dict[str, Any]) -> Any:
    """Fields that were added later get their defaults. The first releases knew only the standard parts of a cost."""
    factories = {field.name: field.default_factory for field in dataclasses.fields(kind)}
    later = {name: make() for name, make in factories.items() if make is not dataclasses.MISSING}
    if issubclass(kind, Estimate):
        later["parts"] = {name: state[name] for name in STANDARD_PARTS if not math.isnan(state[name])}
    return later | state
