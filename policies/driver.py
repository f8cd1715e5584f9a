"""Asks any policy for its orders, in batches if it can, and reports where it failed.

Torch is imported only if the user has imported it.
"""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats, ShapeError
from corrlot_env.demand.process import Batch
from corrlot_env.episodes import Episodes, Path, unroll_limit
from corrlot_env.observations import Observation, Observer, add_context, as_batch, rolled, select, unbatch
from corrlot_env.systems.presentation import as_orders

from .base import BuiltIn
from .own_forecasts import OwnForecasts, for_problem
from .protocol import PolicyLike, has_own_batch
from .tuning.trials import Decide
from .under_way import EPISODE, Episode


def is_torch_module(policy: object) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


@contextlib.contextmanager
def evaluation_mode(policy: Any) -> Iterator[None]:
    """Puts a torch module in evaluation mode. Dropout would otherwise add noise, and batch normalisation would mix
    episodes."""
    training = [part for part in policy.modules() if part.training] if is_torch_module(policy) else []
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
    """Calls a function that may want tensors. A torch module gets them. Any other gets them only if its first call
    fails without."""

    def __init__(self, function: Any, problem: Problem) -> None:
        from corrlot_env.differentiable import Caller

        self._function = function
        self._caller = Caller(function, problem.dynamics.order_shape)
        self._known = False
        self._order_of = problem.presentation.order_of
        self.takes_tensors = is_torch_module(function)

    def act(self, obs: Observation) -> Any:
        if self.takes_tensors:
            return self.act_batch(as_batch(obs))
        if self._known:
            return self._function(obs)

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


class PolicyError(ValueError, RuntimeError):
    """A policy raised an exception, which is this error's `__cause__`, or returned a bad order.

    Attributes:
        episode, period, observation: where it happened.
        partial: the `Estimate` from the episodes that had ended, or None if there are none.

    >>> from evaluation import evaluate
    >>> try:
    ...     evaluate(lambda obs: -1, "paper/STA-1")
    ... except PolicyError as error:
    ...     print(error.episode, error.period)
    0 0
    """

    episode: int
    period: int
    observation: Observation
    partial: Any = None


class Driver:
    """A policy, or a plain function of the observation, with the name to blame it by.

    Attributes:
        may_retry: whether a batch that fails may be tried again row by row, to find the episode at fault.
        knows_model: whether it was given a demand that the problem hides.
    """

    may_retry = True

    def __init__(self, name: str, policy: PolicyLike, problem: Problem, seed: int = 0) -> None:
        if isinstance(policy, type):
            raise ValueError(f"policy {name!r} is a class; pass an instance, such as {policy.__name__}(problem)")
        self.name = name
        self.problem = problem
        self._observer = Observer(problem)
        declared = getattr(policy, "knows_model", False) is True
        policy = for_problem(policy, problem)
        self.policy: Any = policy
        self.note = getattr(policy, "note", "") if isinstance(policy, OwnForecasts) or is_built_in(policy) else ""
        self.act: Any = getattr(policy, "act", policy)
        if not callable(self.act):
            raise ValueError(
                f"policy {name!r} must have an act(obs) method or be a function, got {type(policy).__name__}"
            )
        self._reads_stock_alone = is_built_in(policy) and not self.policy.reads_forecasts
        self._own_batch = has_own_batch(policy) and not getattr(policy, "one_at_a_time", False)
        self.act_batch: Any = getattr(policy, "act_batch", None)
        self._tensors = None
        if self.act is policy and "torch" in sys.modules and not self._own_batch:
            self._tensors = MaybeTensors(policy, problem)
            self.act = self._tensors.act
            self.act_batch = self._tensors.act_batch
        owner = policy.__self__ if inspect.ismethod(policy) else policy  # `mine.act` has the memory of `mine`
        self.owner: Any = owner
        self.knows_model = problem.information != "forecast" and (declared or getattr(owner, "knows_model", 0) is True)
        if is_torch_module(owner):
            self.act = _in_evaluation_mode(owner, self.act)
            self.act_batch = self.act_batch and _in_evaluation_mode(owner, self.act_batch)
        self.reset = getattr(owner, "reset", None) or (lambda: None)
        if hasattr(owner, "reseed"):
            owner.reseed(seed)

    def reseed_from(self, seed: int, episode: int) -> None:
        """Reseeds a copy of the policy that takes over at that episode, so that the copies do not all draw the same
        numbers."""
        if hasattr(self.owner, "reseed"):
            self.owner.reseed(int(np.random.SeedSequence([seed, episode]).generate_state(1)[0]))

    @property
    def batched(self) -> bool:
        return self._own_batch or bool(self._tensors and self._tensors.takes_tensors)

    def decider(self, episodes: Episodes, first: int, tick: Callable[[int], None] = lambda done: None) -> Decide:
        """Returns a function that gives the orders on `episodes`, which are numbered from `first`. `tick` is told how
        many are done."""
        if self.batched:
            return lambda batch: self._ask_batch(batch, first)
        orders = np.empty((len(episodes.draws), len(episodes), *self.problem.dynamics.order_shape))
        for index, placed in enumerate(self.one_by_one(episodes, first)):
            orders[:, index] = placed
            tick(index + 1)
        return lambda batch: orders[batch.played]

    def one_by_one(self, episodes: Episodes, first: int) -> Iterator[list[Any]]:
        """Yields each episode's orders, as soon as it has ended."""
        has_events = self.problem.dynamics.has_events
        width = None if self.problem.information == "forecast" else 1
        limit = unroll_limit(self.problem.process, len(episodes.draws), width)
        for start in range(0, len(episodes), limit):
            some = episodes[start : start + limit]
            for number, (name, path) in enumerate(zip(some.names(), some.unrolled(width, has_events)), first + start):
                earlier = EPISODE.set(Episode(name))
                try:
                    orders = self.play_one(number, path)
                finally:
                    EPISODE.reset(earlier)
                yield orders

    def orders_along(self, episodes: Episodes, first: int = 0) -> Floats:
        """Plays whole episodes. The orders have a row for each period."""
        decide = self.decider(episodes, first)
        batch = EpisodeBatch(self.problem, episodes)
        orders = []
        for _ in range(len(episodes.draws)):
            orders.append(decide(batch).copy())
            batch.step(orders[-1])
        return np.array(orders)

    def ask(self, batch: EpisodeBatch, first: int) -> Floats:
        """Returns one period's orders. A policy that is not `batched` takes only a batch of one."""
        if self.batched:
            return self._ask_batch(batch, first)
        obs = batch.observe()
        try:
            if batch.played == 0:
                self.reset()
            return np.array([self.problem.presentation.order_of(self.act(unbatch(obs, 0)))])
        except (Exception, SystemExit) as error:
            raise self._failure(error, first, unbatch(obs, 0)) from error

    def play_one(self, episode: int, path: Path) -> list[Any]:
        """Returns the orders that the policy asks for along one whole episode."""
        presentation = self.problem.presentation
        observer = self._observer
        observe = observer.observe
        endless = self.problem.long_run
        forecasts = path.forecasts
        states = path.states
        chances = path.chances
        stock = presentation.opening_one()
        history = path.history
        has_context = history is not None or path.covariates is not None
        seen = 0.0 if history is None else history[-1]
        orders = []
        for played, demand in enumerate(path.demands):
            period = 0 if endless else played
            demand_state = None if states is None else states[played]
            covariates = None if path.covariates is None else path.covariates[played]
            obs = observe(period, stock, forecasts[played].copy(), demand_state, seen)
            try:
                if played == 0:
                    self.reset()
                order = presentation.order_of(self.act(add_context(obs, covariates, history) if has_context else obs))
            except (Exception, SystemExit) as error:
                unedited = observe(period, stock, forecasts[played].copy(), demand_state, seen)
                raise self._failure(error, episode, add_context(unedited, covariates, history)) from error
            seen = observer.seen(period, stock, order, demand) if observer.censored else demand
            stock, _, _ = presentation.step_one(period, stock, order, demand, chances[played] if chances else 0.0)
            history = rolled(history, seen) if has_context else None
            orders.append(order)
        return orders

    def _ask_batch(self, batch: EpisodeBatch, first: int) -> Floats:
        presentation = self.problem.presentation
        if self._reads_stock_alone and batch.played:
            return self.policy.allowed_orders(batch.period, batch.observe_stock())  # type: ignore[no-any-return]
        obs = batch.observe()
        given = obs if is_built_in(self.policy) else select(obs, slice(None))  # theirs to edit
        culprit = None
        try:
            if batch.played == 0:
                self.reset()
            orders = as_orders(self.act_batch(given), len(batch), batch.dynamics.order_shape)
            culprit = presentation.first_bad(orders)
            if culprit is not None:
                presentation.order_of(orders[culprit])
        except (Exception, SystemExit) as error:
            culprit = self._first_to_fail(obs) if culprit is None else culprit
            raise self._failure(error, first + culprit, unbatch(obs, culprit)) from error
        return orders

    def _first_to_fail(self, obs: Batch) -> int:
        """Returns the first episode that fails alone, or the batch's first if only the whole batch fails."""
        for index in range(len(obs["period"]) if self.may_retry else 0):
            try:
                self.act_batch(select(obs, [index]))
            except (Exception, SystemExit):
                return index
        return 0

    def _failure(self, error: BaseException, episode: int, obs: Observation) -> PolicyError:
        with np.printoptions(precision=6, threshold=12, linewidth=10_000):
            shown = ", ".join(f"{key}={value}" for key, value in obs.items())
        failure = PolicyError(
            f"policy {self.name!r} failed in episode {episode}, period {obs['period']}: "
            f"{type(error).__name__}: {error}\nobservation: {shown}"
        )
        failure.episode = episode
        failure.period = obs["period"]
        failure.observation = obs
        return failure


def _in_evaluation_mode(module: Any, method: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def call(obs: Any) -> Any:
        with evaluation_mode(module):
            return method(obs)

    return call


def is_built_in(policy: object) -> bool:
    """Returns whether the policy is one of our own, which draw no random numbers, keep no memory and never edit
    observations."""
    return isinstance(policy, BuiltIn) and type(policy).__module__.startswith("policies.")


def name_of(policy: object) -> str:
    return getattr(policy, "__name__", type(policy).__name__)


def asks_a_model(policy: object) -> bool:
    """Returns whether each of its decisions may cost money, so that none is asked for only as a check."""
    return getattr(policy, "calls_cost_money", False)
