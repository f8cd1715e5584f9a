"""A user's own demand class, as a `Process`: copied, checked at every call, and completed by estimates."""

import contextlib
import copy
import reprlib
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, ResultError, ShapeError
from ..fingerprint import model_digest
from .estimated import Estimated
from .process import MAX_COVARIATES, Context

MAX_SHOCKS = MAX_STATE = 128
_TRIAL_PATHS = 16


class DemandError(AssertionError, ValueError):
    """A user's demand class raised an exception, which is this error's `__cause__`, or broke a rule."""


class Custom(Estimated, Context):
    """Runs a user's `Demand`. The problem keeps a copy of it, and each result of its methods is checked."""

    def __init__(self, source: Any) -> None:
        name = type(source).__name__
        with contextlib.suppress(Exception):  # a copy keeps later changes to the user's object out of the problem
            source = copy.deepcopy(source)
        try:
            horizon = checks.whole("horizon", getattr(source, "horizon", None), 1, checks.MAX_HORIZON)
            shocks = checks.whole("shocks", source.shocks, 0, MAX_SHOCKS)
            start = np.atleast_1d(checks.array("start()", np.asarray(source.start(), float), signed=True))
            if start.ndim > 1 or start.size > MAX_STATE:
                raise ValueError(
                    f"start() must give a flat list of at most {MAX_STATE} numbers, got shape {start.shape}"
                )
        except Exception as error:
            raise DemandError(
                f"{name}: {error}" if type(error) is ValueError else f"{name}.start failed: {error!r}"
            ) from error
        own = {method for method in ("forecast", "observe") if is_users(source, method)}
        vars(self).update(source=source, name=name, horizon=horizon, shocks=max(shocks, 1), shown=start.size)
        vars(self).update(_start=start, _own=own, _drawn=shocks, replayable="observe" in own or not start.size)
        if hasattr(source, "covariates"):
            vars(self).update(covariate_count=self._count_covariates())

    source: Any
    name: str
    _start: Floats
    _own: set[str]
    _drawn: int

    def _count_covariates(self) -> int:
        try:
            shape = np.shape(self.source.covariates(0, self.opening(2)))
        except Exception as error:
            raise DemandError(
                f"{self.name}.covariates failed in period 0: {error!r}. That name is for the method covariates(period, "
                "state); rename anything else that has it"
            ) from error
        if len(shape) != 2 or shape[0] != 2 or not 1 <= shape[1] <= MAX_COVARIATES:
            raise DemandError(
                f"for 2 episodes, {self.name}.covariates must have shape (2, f), with f from 1 to {MAX_COVARIATES}; "
                f"got {shape}"
            )
        return shape[1]

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.tile(self._start, (count, 1))

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        shapes = {"demand": (), "next state": (self.shown,)}
        demand, following = self._call("step", period, shapes, state, noise[:, : self._drawn])
        return demand, following

    def forecast(self, period: int, state: Floats) -> Floats:
        if "forecast" not in self._own:
            return super().forecast(period, state)
        return self._call("forecast", period, {"forecast": (self.horizon - period,)}, state)[0]

    def covariates(self, period: int, state: Floats) -> Floats:
        if period >= self.horizon or not self.covariate_count:
            return np.zeros((len(state), self.covariate_count))
        return self._call("covariates", period, {"covariates": (self.covariate_count,)}, state)[0]

    def observe(self, period: int, state: Floats, demand: Floats, *covariates: Floats) -> Floats:
        if not self.replayable:
            raise ValueError(f"to replay demand, {self.name} needs a method {self.observe_signature}")
        if not self.shown:
            return state
        return self._call("observe", period, {"next state": (self.shown,)}, state, demand, *covariates)[0]

    def observe_with(self, period: int, state: Floats, demand: Floats, covariates: Floats) -> Floats:
        return self.observe(period, state, demand, covariates)

    @property
    def observe_signature(self) -> str:
        return (
            "observe(period, state, demand, covariates)" if self.covariate_count else "observe(period, state, demand)"
        )

    def _call(self, method: str, period: int, shapes: dict[str, tuple[int, ...]], *arrays: Floats) -> list[Floats]:
        """Calls the user's method on copies of the arrays. A fault is traced to the first state that has it, by halving
        the batch."""
        try:
            with np.errstate(all="ignore"):  # NumPy computes both sides of a `where`; results are checked instead
                results = getattr(self.source, method)(period, *(np.array(array) for array in arrays))
            return _checked(results, shapes, len(arrays[0]))
        except Exception as error:
            count = len(arrays[0])
            failure = error
        if count > 1 and not isinstance(failure, ShapeError):
            for half in (slice(count // 2), slice(count // 2, None)):
                self._call(method, period, shapes, *(array[half] for array in arrays))
        given = zip(("state", "noise" if method == "step" else "demand", "covariates"), arrays)
        shown = " and ".join(f"{name} {np.round(array[0], 6).tolist()}" for name, array in given)
        cause = failure if isinstance(failure, ResultError) else f"{type(failure).__name__}: {failure}"
        raise DemandError(f"{self.name}.{method} failed in period {period}, with {shown}: {cause}") from failure

    def trial(self) -> Floats:
        """Returns the demands and states of some paths. It raises if they do not follow from each path's own noise
        alone."""
        rng = np.random.default_rng(0)
        state = self.opening(_TRIAL_PATHS)
        seen = []
        for period in range(self.horizon):
            noise = rng.standard_normal((_TRIAL_PATHS, self.shocks))

            def results(rows: Any, period: int = period, state: Floats = state, noise: Floats = noise) -> Floats:
                forecast = [self.forecast(period, state[rows])] if "forecast" in self._own else []
                return np.column_stack(
                    [*self.step(period, state[rows], noise[rows]), *forecast, self.covariates(period, state[rows])]
                )

            seen.append(results(slice(None)))
            for rows, fault in (
                (slice(None), "has randomness or a memory of its own; use only `noise` and the state"),
                *(
                    (some, "lets the rows of a batch affect each other; each is an episode of its own")
                    for some in (slice(None, None, -1), slice(1, 4), slice(9, 10))
                ),
            ):
                if not np.allclose(results(rows), seen[-1][rows], rtol=1e-5, atol=1e-7 * np.abs(seen[-1]).max()):
                    raise DemandError(f"in period {period}, {self.name} {fault}")
            state = seen[-1][:, 1 : 1 + self.shown]
        return np.hstack([part[:, : 2 + self.shown] for part in seen])

    @cached_property
    def _digest(self) -> str:
        """A digest of the user's code and data, and of its behaviour, in case that depends on something out of
        sight."""
        return model_digest(self.source, self.trial())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def identity(self) -> dict[str, Any]:
        return {"kind": self.name, "digest": self._digest}

    def to_dict(self) -> dict[str, Any]:
        raise ValueError(f"{self.name} is code, which a problem file never holds; give the problem as FILE.py:OBJECT")

    def describe(self) -> str:
        return self.name


def is_users(source: object, method: str) -> bool:
    """Returns whether the method exists, and is not one inherited from CorrLot's own families."""
    found = getattr(source, method, None)
    return callable(found) and not (getattr(found, "__module__", None) or "").startswith(__package__)


def _checked(results: Any, shapes: dict[str, tuple[int, ...]], count: int) -> list[Floats]:
    """Returns the results of a user's method as arrays. `shapes` has each one's name, and its shape for one episode."""
    if len(shapes) == 1:
        results = [results]
    elif not isinstance(results, tuple | list) or len(results) != len(shapes):
        raise ShapeError(f"it must return the demand and the next state, got {reprlib.repr(results)}")
    arrays = []
    for (name, shape), result in zip(shapes.items(), results):
        has_no_state = shape == (0,) and not np.size(result)
        arrays.append(np.empty((count, 0)) if has_no_state else checks.batch_result(name, result, (count, *shape)))
    return arrays
