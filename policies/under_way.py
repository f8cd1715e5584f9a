"""Which episode the evaluator is playing, for a policy that stores its answers."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(eq=False)
class Episode:
    """One play of the episode that has this `name` in every run and process."""

    name: str


EPISODE = ContextVar[Episode | None]("episode", default=None)
