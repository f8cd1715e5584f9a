"""`TextPolicy`, which asks a language model for each order, and finds the order in its reply."""

import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from corrlot_env import checks, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.fingerprint import digest
from corrlot_env.observations import Observation, Observer, last_seen

from ..under_way import EPISODE, ChangeCount, Episode, note_count
from .prompt import Past, Prompter
from .transcript import PromptInEpisode, Transcript

_ATTEMPTS = 3
_SIGN = r"(?:(?<![\w%)])(?<!\d )-(?=[\d.]))?"  # not the dash of a range or a difference
_PLAIN = r"(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?"
_WITH_GROUPS = re.compile(rf"{_SIGN}(?<![\w])(?:{_GROUPED}|{_PLAIN})")
_WITHOUT_GROUPS = re.compile(rf"{_SIGN}(?<![\w]){_PLAIN}")
_MARKS = re.compile(
    r"""(?imx)
    (?: \b(?:order|answer)[*_ ]*[:=] (?P<labelled>.*)
      | \\boxed\{ (?P<boxed>(?:[^{}]|\{[^{}]*\})*) \}
      | <(?:order|answer)> (?P<tagged>[^<]*) <
    )"""
)


class TextPolicy:
    """Asks a language model for each order.

    The prompt states the rules, the costs, the timing and all that the policy may know, and nothing more. A `System` of
    your own is described by its docstring, and so is a `Demand` unless the problem hides it. The order is a marked
    answer, such as "Order: 100", or the reply's only number. Any other reply is asked for again, up to twice, and is
    then an error.

    Args:
        ask: gives the reply to a prompt. Each prompt stands alone, so it needs no memory.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        transcript: a file that keeps every prompt and reply. A run that is started again pays for no answer twice.
            It belongs to one model.
        model: a name for the model in the transcript. By default it is a digest of the code and data of `ask`.

    >>> policy = TextPolicy(lambda prompt: "I would order 1,200.", "unknown/demand-steady")
    >>> policy.act({"period": 0, "inventory": 0, "last_demand": 0})
    1200.0
    """

    calls_cost_money = True

    def __init__(
        self,
        ask: Callable[[str], str],
        problem: ProblemLike,
        transcript: str | os.PathLike[str] | None = None,
        *,
        model: str | None = None,
    ) -> None:
        self._prepare(ask, problem, transcript)
        if self._answers:  # a list that `ask` holds is usually a log of its calls
            self._answers.claim(model or digest(ask, ignored=(list,))[:12])

    def _prepare(self, ask: Callable[[str], str], problem: ProblemLike, transcript: Any) -> None:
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
        """Returns the order for one observation. For a system with several orders at once, it is an array."""
        self._check(obs)
        period = self._follow(obs)
        episode = self._under_way.name if self._under_way else f"number {self._episodes}"
        question = PromptInEpisode(episode, period, self._prompter.prompt(obs, self._past))
        order = self._order(question)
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

    def _order(self, question: PromptInEpisode) -> Any:
        dynamics = self.problem.dynamics
        for attempt, reply in enumerate(self._replies(question)):
            found = order_in(reply, int(np.prod(dynamics.order_shape)))
            is_clear = found is not None and min(found) >= dynamics.least_order
            if not attempt:
                note_count("first replies", ChangeCount(0, 1) if is_clear else ChangeCount(1, 1, reprlib.repr(reply)))
            if found and is_clear:
                return self.problem.presentation.order_of(np.reshape(found, dynamics.order_shape) + 0.0)
        raise ValueError(
            f"the model's reply was not understood in {_ATTEMPTS} attempts; the last was {reply[-200:]!r}. An order is "
            'a marked answer, such as "Order: 100", or the reply\'s only number, and is not negative'
        )

    def _replies(self, question: PromptInEpisode) -> Iterator[str]:
        """Yields the stored replies, and then asks for new ones."""
        stored = self._answers.replies_to(question) if self._answers else []
        yield from stored
        again = question._replace(prompt=self._prompter.again(question.prompt))
        for attempt in range(_ATTEMPTS):
            asked = again if attempt or stored else question
            reply: object = self.ask(asked.prompt)
            if not isinstance(reply, str | numbers.Number | None):  # the numbers in a client's own object are no order
                raise TypeError(f"ask must return the reply's text, got {type(reply).__name__}")
            text = "" if reply is None else str(reply)
            if self._answers:
                self._answers.add(asked, text)
            yield text

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return {"pickle format": 1, "attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = state["attributes"]
        self._prepare(own["ask"], own["problem"], own["transcript"])
        vars(self).update(own)

    def __repr__(self) -> str:
        return "<TextPolicy>"


_DERIVED = "_answers", "_prompter", "_shapes", "_under_way", "_episodes", "_past"


def order_in(reply: str, count: int) -> list[float] | None:
    """Returns the `count` numbers of an order, or None if the reply does not make them clear.

    They are the reply's only numbers, or else those of its last marked answer: `Order: 100`, `Answer: 100`,
    `\\boxed{100}`, `<order>100</order>`, or a last line with nothing else on it.
    """
    text = re.sub(r"\.{2,}", " ", reply.replace("−", "-").replace("{,}", ","))
    last_line = text.strip().rpartition("\n")[2]
    marked = ["".join(filter(None, match.groups())) for match in _MARKS.finditer(text)][-1:]
    if not re.search(r"[^\W\d_]", last_line):
        marked.insert(0, last_line)
    return next(filter(None, (_only_numbers(part, count) for part in (text, *marked))), None)


def _only_numbers(text: str, count: int) -> list[float] | None:
    """A text such as 1,200 is one number, unless that leaves too few."""
    found = _WITH_GROUPS.findall(text)
    numbers = [
        float(number.replace(",", "")) for number in (found if len(found) >= count else _WITHOUT_GROUPS.findall(text))
    ]
    return numbers if len(numbers) == count and max(map(abs, numbers)) <= checks.MAX_MAGNITUDE else None
