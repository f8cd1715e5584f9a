"""`TextPolicy`."""

import numbers
import os
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from corrlot_env import load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.observations import Observation, Observer, last_seen
from corrlot_env.problem import dynamics_of

from ..changes import Count, note_count
from ..under_way import EPISODE, Episode
from .prompt import Past, Prompter
from .reply import last_numbers
from .transcript import Question, Transcript


class TextPolicy:
    """Asks a language model for each order.

    The prompt states the rules, the costs, the timing and all that the policy may know, and nothing more. A `System` of
    your own is described by its docstring, and so is a `Demand` unless the problem hides it. The order is the reply's
    last number, or numbers. A reply with none is asked for once more, and then counts as no order; an estimate's `note`
    says how often.

    Args:
        ask: gives the reply to a prompt. Each prompt stands alone, so it needs no memory.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        transcript: a file that keeps every prompt and reply. A run that is started again pays for no answer twice.
            Give each model a file of its own.

    >>> policy = TextPolicy(lambda prompt: "I would order 1,200.", "unknown/demand-steady")
    >>> policy.act({"period": 0, "inventory": 0, "last_demand": 0})
    1200.0
    """

    def __init__(
        self, ask: Callable[[str], str], problem: ProblemLike, transcript: str | os.PathLike[str] | None = None
    ) -> None:
        if not callable(ask):
            raise ValueError(f"ask must be a function from a prompt to a reply, got {type(ask).__name__}")
        self.ask = ask
        self.problem = load_problem(problem)
        self.transcript = None if transcript is None else Path(transcript).absolute()
        self._answers = self.transcript and Transcript(self.transcript)
        self._prompter = Prompter(self.problem)
        self._shapes = Observer(self.problem).shapes
        self._under_way: Episode | None = None
        self._episodes = 0
        self.reset()

    def reset(self) -> None:
        """Forgets the episode. Acting in period 0 does so too, except in the long run."""
        self._past = Past([], [], [])

    def act(self, obs: Observation) -> float:
        """The order for one observation; for a system with several orders at once, an array of them."""
        self._check(obs)
        period = self._follow(obs)
        episode = self._under_way.name if self._under_way else f"number {self._episodes}"
        question = Question(episode, period, self._prompter.prompt(obs, self._past))
        order = self._order(question, "first replies")
        if order is None:
            order = self._order(question._replace(prompt=self._prompter.again(question.prompt)), "decisions")
        else:
            note_count("decisions", Count(0, 1))
        if order is None:
            order = dynamics_of(self.problem).order_of(np.zeros(dynamics_of(self.problem).order_shape))
        self._past.orders.append(order)
        if "covariates" in obs:
            self._past.covariates.append(np.array(obs["covariates"]))
        return order

    def _check(self, obs: Any) -> None:
        for key, shape in self._shapes.items():
            if key not in obs or np.shape(obs[key]) != shape:
                raise ValueError(f"TextPolicy was built for a problem whose observation has {key} of shape {shape}")

    def _follow(self, obs: Observation) -> int:
        """Adds the observation to the episode's past, and returns the period."""
        if EPISODE.get() is not self._under_way or not (obs["period"] or self.problem.long_run):
            self._under_way = EPISODE.get()
            self.reset()
        self._episodes += not self._past.orders
        period = len(self._past.orders) if self.problem.long_run else int(obs["period"])
        if "history" in obs and not self._past.orders:
            self._past.seen.extend(np.ravel(obs["history"]).tolist())
        elif period:
            self._past.seen.append(float(last_seen(obs)))
        return period

    def _order(self, question: Question, counted_as: str) -> Any:
        """None if the reply has no order."""
        dynamics = dynamics_of(self.problem)
        reply = self._reply(question)
        found = last_numbers(reply, int(np.prod(dynamics.order_shape)))
        if found is None or min(found) < dynamics.least_order:
            note_count(counted_as, Count(1, 1, reprlib.repr(reply)))
            return None
        note_count(counted_as, Count(0, 1))
        return dynamics.order_of(np.reshape(found, dynamics.order_shape) + 0.0)

    def _reply(self, question: Question) -> str:
        if self._answers and (stored := self._answers.reply_to(question)) is not None:
            return stored
        reply: object = self.ask(question.prompt)
        if not isinstance(reply, str | numbers.Real | None):  # the numbers in a client's own object are no order
            raise TypeError(f"ask must return the reply's text, got {type(reply).__name__}")
        text = "" if reply is None else str(reply)
        if self._answers:
            self._answers.add(question, text)
        return text

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return {"pickle format": 1, "attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = state["attributes"]
        TextPolicy.__init__(self, own["ask"], own["problem"], own["transcript"])
        vars(self).update(own)

    def __repr__(self) -> str:
        return "<TextPolicy>"


_DERIVED = "_answers", "_prompter", "_shapes", "_under_way", "_episodes", "_past"


def asks_a_model(policy: object) -> bool:
    """Whether each of its decisions may cost money, so that none is asked for only as a check."""
    return isinstance(policy, TextPolicy)
