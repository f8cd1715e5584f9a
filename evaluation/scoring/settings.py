"""How long a simulation runs, and on which episodes."""

from dataclasses import dataclass
from functools import partial

from corrlot_env import checks

ESTIMATORS = ("auto", "realised", "expected", "control")
REL_ERROR = 2e-4  # with CONFIDENCE, the paper's stopping rule
CONFIDENCE = 0.98
MAX_EPISODES = 10_000_000


@dataclass(frozen=True)
class Settings:
    rel_error: float = REL_ERROR
    confidence: float = CONFIDENCE
    seed: int = 0
    episodes: int | None = None
    max_episodes: int = MAX_EPISODES
    estimator: str = "auto"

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
        checks.choice("estimator", self.estimator, ESTIMATORS)
