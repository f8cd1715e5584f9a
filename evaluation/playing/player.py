"""One policy, as the evaluator plays it."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import policies
from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.driver import Driver, asks_a_model, is_built_in
from policies.driver import PolicyError as PolicyError
from policies.pickling import plain_data
from policies.protocol import PolicyLike
from policies.tuning.trials import Decide
from policies.under_way import Changes

from ..progress import working_time
from ..scoring.scorer import Traits
from ..settings import Settings
from .audit import Audit
from .orders import QUICK, SETTLE, Journal, Part, from_array
from .processes import Processes

Tick = Callable[[int], None]  # hears how many episodes of a batch are done
_WORTH_A_JOURNAL = 2e-6  # seconds a decision; a policy that is quicker plays a batch again as soon as it is read
_BETWEEN_PARTS = 1e-3  # seconds
_UNAUDITED = "its data changed as it played, and no calls were left to check that it starts each episode afresh"


@dataclass
class BatchPlay:
    """The play of one batch.

    Attributes:
        orders: gives each period's.
        record: has them all once the batch is over, if that was asked for.
        seconds_saved: what those that came from a journal once took.
    """

    orders: Decide
    record: Floats | None = None
    seconds_saved: float = 0.0


class Player:
    """Asks a policy for orders, counts its calls, and watches it for faults.

    Attributes:
        calls: how often it has decided.
        finished: after a `PolicyError`, the orders of those episodes of its batch that had ended, if any had.
        processes: if set, they share each batch but the first.
    """

    def __init__(
        self, name: str, policy: PolicyLike, problem: Problem, settings: Settings, journal: Journal | None = None
    ) -> None:
        self.name = name
        self.driver = driver = Driver(name, policy, problem, settings.seed)
        driver.may_retry = settings.max_calls is None
        self.traits = traits_of(driver)
        self.calls = 0
        self.finished: Floats | None = None
        self.processes: Processes | None = None
        self.is_users = not is_built_in(driver.owner)
        self._settings = settings
        self._journal = journal
        self._resumed = False
        self._audit = Audit(driver, settings.seed) if self.is_users and not asks_a_model(driver.owner) else None
        self._changes = Changes()

    @property
    def calls_left(self) -> float:
        """The calls that `max_calls` still allows. One episode is kept back while the check of memory may need it."""
        most = self._settings.max_calls
        if most is None:
            return math.inf
        problem = self.driver.problem
        has_room = not problem.long_run and most >= 2 * problem.horizon
        if self._audit and has_room and (not self.calls or self._audit.suspects_a_memory()):
            most -= problem.horizon
        return max(most - self.calls, 0)

    @property
    def is_audited(self) -> bool:
        return self._audit is not None

    @property
    def finding(self) -> str | None:
        """The reason why its orders may not be those of one policy, or None."""
        return self._audit.finding if self._audit else None

    def notes(self) -> list[str]:
        return [self.driver.note, *(self._changes.notes() if self.is_users else ())]

    def start_again(self) -> None:
        self._changes = Changes()

    @contextlib.contextmanager
    def playing(self, episodes: Episodes, first: int, tick: Tick, record: bool = False) -> Iterator[BatchPlay]:
        """Plays episodes that are numbered from `first`. A policy that takes batches is asked as its orders are
        read."""
        self.finished = None
        shared = self.processes is not None and first > 0
        with self._audit.watching(episodes) if self._audit else contextlib.nullcontext():
            recalled = self._recalled(episodes)
            if self.driver.batched and not (shared or recalled):
                wanted = record or bool(self._journal or (self._audit and self._audit.wants_orders))
                with self._period_by_period(episodes, first, wanted) as play:
                    yield play
            else:
                orders = self._in_advance(episodes, first, tick, recalled, shared)
                yield (play := BatchPlay(from_array(orders), orders, sum(part.seconds for part in recalled)))
        if self._audit and play.record is not None:
            self._audit.record(play.record)

    @contextlib.contextmanager
    def _period_by_period(self, episodes: Episodes, first: int, record: bool) -> Iterator[BatchPlay]:
        self._take_over(first)
        decide = self.driver.decider(episodes, first)
        kept = self._blank(episodes) if record else None
        changes = Changes()
        seconds = 0.0

        def orders(batch: EpisodeBatch) -> Floats:
            nonlocal seconds
            self.calls += len(batch)
            began = time.perf_counter()
            found = decide(batch)
            seconds += time.perf_counter() - began
            if kept is not None:
                kept[batch.played] = found
            return found

        with changes.counting() if self.is_users else contextlib.nullcontext():
            yield BatchPlay(orders, kept)
        self._changes.merge(changes.counts)
        if self._journal and kept is not None and seconds >= _WORTH_A_JOURNAL * kept.size:
            self._journal.add(episodes.names(), Part(kept, changes.counts, seconds))

    def _in_advance(self, episodes: Episodes, first: int, tick: Tick, recalled: list[Part], shared: bool) -> Floats:
        """Returns all the orders of a batch before any is scored: first those `recalled`, and then those newly
        played."""
        orders = self._blank(episodes)
        done = 0

        def take(part: Part) -> None:
            nonlocal done
            count = part.orders.shape[1]
            orders[:, done : done + count] = part.orders
            done += count
            self.calls += count * len(orders)
            self._changes.merge(part.changes)
            tick(done)

        for part in recalled:
            take(part)
        rest = episodes[done:] if done else episodes
        names = episodes.names() if self._journal else []
        try:
            with (changes := Changes()).counting():
                if shared and self.processes and len(rest):
                    parts = self.processes.play(self.driver, rest, first + done, tick)
                else:
                    parts = self._played_here(rest, first + done, changes)
                began = working_time()
                for part in parts:
                    if self._journal:
                        timed = part._replace(seconds=working_time() - began)
                        self._journal.add(names[done : done + part.orders.shape[1]], timed)
                    take(part)
                    began = working_time()
        except PolicyError as error:
            # Where it is not known how far the failed episodes came, they count in full.
            periods = len(orders) if self.driver.problem.long_run or shared else error.period + 1
            self.calls += periods * (len(episodes) - done if shared or self.driver.batched else 1)
            self.finished = orders[:, :done] if done else None
            raise
        return orders

    def _played_here(self, episodes: Episodes, first: int, changes: Changes) -> Iterator[Part]:
        """Yields the episodes as this process plays them. Those that have ended are yielded even if the next one
        fails."""
        if not len(episodes):
            return
        self._take_over(first)
        if self.driver.batched:
            yield Part(self.driver.orders_along(episodes, first), changes.taken())
            return
        ended: list[list[float]] = []
        counted = Changes()
        due = 0.0
        try:
            for orders in self.driver.one_by_one(episodes, first):
                ended.append(orders)
                counted.merge(changes.taken())
                if time.perf_counter() >= due:
                    part, ended = Part(np.swapaxes(ended, 0, 1), counted.taken()), []
                    yield part
                    due = time.perf_counter() + _BETWEEN_PARTS
        finally:
            if ended:
                yield Part(np.swapaxes(ended, 0, 1), counted.taken())

    def _blank(self, episodes: Episodes) -> Floats:
        return np.empty((len(episodes.draws), len(episodes), *self.driver.problem.dynamics.order_shape))

    def _recalled(self, episodes: Episodes) -> list[Part]:
        """Returns the episodes that the journal has, if the first of them shows that the policy has not changed
        since."""
        journal = self._journal
        parts = list(journal.recall(episodes)) if journal else []
        if journal and parts and not self.calls:
            audit = self._audit if self._settings.max_calls is None else None
            has_changed = audit.has_changed(episodes[[0]], parts[0].orders[:, 0]) if audit else None
            is_unchecked = has_changed is None and not journal.is_trusted
            if is_unchecked and (audit is None or journal.seconds > QUICK):
                raise ValueError(f"the episodes that it finished in an earlier run cannot be checked. {SETTLE}")
            if has_changed or is_unchecked:
                journal.discard()
                return []
        self._resumed |= bool(parts)
        return parts

    def _take_over(self, episode: int) -> None:
        """Reseeds the policy, if the last episodes came from the journal."""
        if self._resumed:
            self.driver.reseed_from(self._settings.seed, episode)
            self._resumed = False

    def conclude(self) -> None:
        """Makes the checks that follow the last episode."""
        horizon = self.driver.problem.horizon
        if not (self._audit and self.calls > horizon and self._audit.suspects_a_memory()):
            return
        if self.calls + horizon > (self._settings.max_calls or math.inf):
            self._audit.finding = _UNAUDITED
            return
        self.calls += horizon
        self._audit.replay_the_first()


def traits_of(driver: Driver) -> Traits:
    policy = driver.policy
    if not is_built_in(policy):
        return Traits()
    known = policy.problem == driver.problem
    rule = plain_data(policy) if known and policy.targets() else None
    return Traits(built_in=True, optimal=known and type(policy) is policies.SDP, rule=rule)
