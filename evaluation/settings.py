"""How long a simulation runs, and on which episodes."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from corrlot_env import Problem, checks
from corrlot_env.episodes import episodes_at_most
from corrlot_env.problem import is_recorded

ESTIMATORS = ("auto", "realised", "expected", "control")
INTERVALS = ("guarded", "plain")
REL_ERROR = 2e-4  # with CONFIDENCE, the paper's stopping rule
CONFIDENCE = 0.98
MAX_EPISODES = 10_000_000


@dataclass(frozen=True)
class Settings:
    """The keywords of `evaluate` that decide which episodes are played, and when that stops."""

    rel_error: float = REL_ERROR
    confidence: float = CONFIDENCE
    seed: int = 0
    episodes: int | None = None
    max_episodes: int = MAX_EPISODES
    estimator: str = "auto"
    time_limit: float | None = None
    interval: str = "guarded"
    max_calls: int | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        for name in ("rel_error", "confidence"):
            store(name, checks.number(name, getattr(self, name), signed=True))
        if self.rel_error <= 0:
            raise ValueError(f"rel_error must be above 0, such as 0.001 for 0.1%; got {self.rel_error:g}")
        if not 0 < self.confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, such as 0.98; got {self.confidence:g}")
        store("seed", checks.whole("seed", self.seed))
        store("max_episodes", checks.whole("max_episodes", self.max_episodes, 1))
        if self.episodes is not None:
            store("episodes", checks.whole("episodes", self.episodes, 1))
        if self.max_calls is not None:
            store("max_calls", checks.whole("max_calls", self.max_calls, 1))
        checks.choice("estimator", self.estimator, ESTIMATORS)
        checks.choice("interval", self.interval, INTERVALS)
        if self.time_limit is not None:
            store("time_limit", checks.number("time_limit", self.time_limit, signed=True))
            if self.time_limit <= 0:
                raise ValueError(f"time_limit must be above 0 seconds, got {self.time_limit:g}")

    @property
    def guarded(self) -> bool:
        return self.interval == "guarded"

    def on(self, problem: Problem) -> "Settings":
        """Returns the settings for this problem. Recorded series are played once each, and have no model for
        expectations."""
        if not is_recorded(problem):
            return self
        if self.estimator not in ("auto", "realised"):
            raise ValueError(
                f'recorded demand has no model, so its estimator must be "realised", not {self.estimator!r}'
            )
        episodes = episodes_at_most(problem.process, self.episodes or self.max_episodes)
        return replace(self, episodes=episodes, estimator="realised", interval="plain")

    def to_dict(self) -> dict[str, Any]:
        """Returns the settings by which a study finds its results. Those added in later releases are left out at their
        defaults."""
        later = {"time_limit": None, "interval": "guarded", "max_calls": None}
        return {key: value for key, value in asdict(self).items() if (key, value) not in later.items()}
