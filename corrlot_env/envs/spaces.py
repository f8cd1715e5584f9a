"""What the single and the vector environments share: their spaces, the options of `reset`, and `fork`."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from gymnasium import Env, error, spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from .. import checks
from ..demand.recorded import Recorded
from ..episodes import Episodes, fork_stream
from ..files import check_keys
from ..observations import Observer
from ..problem import Problem

_FAR = 1e30  # normal demand has no bounds, but Gymnasium wants finite ones
EPISODE_OPTIONS = "demand", "covariates", "series"
_NEVER_NEGATIVE = ("pipeline", "shelf")


def observation_space(problem: Problem) -> spaces.Dict:
    parts: dict[str, spaces.Space[Any]] = {
        key: spaces.Box(0.0 if key in _NEVER_NEGATIVE else -_FAR, _FAR, shape, np.float64)
        for key, shape in Observer(problem).shapes.items()
    }
    return spaces.Dict(parts | {"period": spaces.Discrete(problem.horizon + 1)})


def action_space(problem: Problem) -> spaces.Box:
    if problem.information == "forecast":
        return problem.presentation.action_space()
    return problem.presentation.blind_action_space()


def use_generator(env: Any, rng: np.random.Generator) -> None:
    """Gives the environment a generator for its later episodes, and leaves those under way alone."""
    Env.np_random.fset(env, rng)  # type: ignore[attr-defined]


class Redrawing:
    """An episode is drawn whole when it starts. So when `np_random` is assigned, the rest of it is drawn again."""

    @abstractmethod
    def redraw(self, rng: np.random.Generator) -> None:
        """Gives the episodes under way a new future."""

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of later episodes. Assigning one also gives the episodes under way a new future."""
        return Env.np_random.fget(self)  # type: ignore[attr-defined, no-any-return]

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        use_generator(self, rng)
        self.redraw(np.random.default_rng(copy.deepcopy(rng).integers(2**63, size=2)))  # it takes nothing from `rng`

    def fork(self, seed: int | None = None) -> Self:
        """Returns an independent environment in the same state, whose future is drawn afresh: for tree search.

        The same seed gives the same future, which is not that of any seed given to `reset`.
        """
        rng = fork_stream(seed)
        result = copy.copy(self)
        for name in ("observation_space", "action_space"):
            setattr(result, name, copy.deepcopy(getattr(self, name)))
        use_generator(result, rng)
        result.redraw(rng)
        return result


def streams_of(seeds: Any, count: int) -> list[np.random.Generator]:
    """Returns the generator that each copy would have as a single environment with its own seed."""
    if len(seeds) != count:
        raise ValueError(f"seed must be one number or {count} numbers, got {len(seeds)}")
    return [seeding.np_random(None if seed is None else checks.whole("seed", seed))[0] for seed in seeds]


def reset_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    check_keys(options or {}, known, (), "reset option ")
    return options or {}


def chosen_episodes(problem: Problem, options: dict[str, Any], count: int, rng: np.random.Generator) -> Episodes | None:
    """Returns the episodes that the options of `reset` ask for, or None if they ask for none."""
    process = problem.process
    if "demand" in options:
        chance = rng if problem.dynamics.has_events else None
        return Episodes.replay(process, options["demand"], count, chance, options.get("covariates"))
    if "covariates" in options:
        raise ValueError('the reset option "covariates" goes with "demand", the path to replay')
    if "series" not in options:
        return None
    if not isinstance(process, Recorded):
        raise ValueError('the reset option "series" is for RecordedDemand')
    given = np.ravel(options["series"]).tolist()
    if len(given) not in (1, count):
        raise ValueError(f"series must be one number or {count}, got {len(given)}")
    numbers = [checks.whole("series", number, 0, process.series_count - 1) for number in given]
    return Episodes.numbered(process, rng, np.resize(numbers, count))


def reset_mask(options: dict[str, Any], count: int, started: bool) -> NDArray[np.bool_]:
    mask = np.asarray(options.get("reset_mask", np.ones(count, bool)))
    if mask.dtype != bool or mask.shape != (count,):
        raise ValueError(f"reset_mask must be {count} booleans, got {mask.dtype} {mask.shape}")
    if not started and not mask.all():
        raise error.ResetNeeded("the first reset() must reset every copy")
    return mask


def checked_autoreset(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        checks.choice("autoreset_mode", mode, (known.value for known in AutoresetMode))
    return AutoresetMode(mode)


def checked_steps(max_episode_steps: int | None) -> int:
    """Returns the most periods of an episode. `make_vec` hands this keyword to a native vector, where `make` adds a
    wrapper."""
    if max_episode_steps in (None, -1):
        return checks.MAX_HORIZON
    return checks.whole("max_episode_steps", max_episode_steps, 1)
