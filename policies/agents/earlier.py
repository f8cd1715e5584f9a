"""The attributes of an `AgentPolicy` that was pickled before 0.3, as they are stored now."""

from typing import Any

from corrlot_env.rl.ids import DEFAULT_ID

from .action_wrappers import ActionPath
from .wrappers import Stateless


def upgraded(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {"_path": ActionPath([]), **attributes}
    encoding = state["encoding"]
    if "_actor" in state:
        deterministic = state["_actor"].deterministic
    else:  # the first release, which had no steps and no actors
        deterministic = getattr(state.pop("_predict"), "keywords", {}).get("deterministic", True)
        normalize = state.pop("_normalize")
        state["_steps"] = [Stateless(normalize)] if normalize else []
        state["one_at_a_time"] = not state.pop("_batched")
    state["settings"] = {
        "env_id": getattr(encoding, "env_id", DEFAULT_ID),
        "discrete_actions": encoding.discrete_actions,
        "deterministic": deterministic,
        "choices": getattr(state.get("_actor"), "choices", encoding.discrete_actions),
    }
    return state
