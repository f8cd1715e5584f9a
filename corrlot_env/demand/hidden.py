"""The demand that a user's class is given, where the problem hides its demand from policies."""

import copy
from typing import Any, NoReturn

from .base import Demand, as_process
from .process import Context, Process, context_of
from .recorded import Recorded
from .unmodelled import Unmodelled

_HIDDEN = (
    "this problem hides its demand, so a policy must learn it from its observations. A method that is meant to know "
    "the model says so with the attribute knows_model = True, and every table then marks it"
)
_RECORDED = "this problem's demand is hidden, since it is the very series that are scored; learn from obs['history']"


class HiddenDemand(Demand):
    """A demand that tells only what the observations would tell.

    Attributes:
        whole: whether demand comes in whole units.
        history: how many past periods an observation shows.
        covariate_count: how many covariates it shows.
        reason: why nothing else can be read.
    """

    def __init__(self, given: Process) -> None:
        self.horizon = given.length
        self.whole = given.whole
        self.history = context_of(given).history_length
        self.covariate_count = context_of(given).covariate_count
        self.reason = _RECORDED if isinstance(given, Recorded) else _HIDDEN

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ValueError(f"demand.{name} cannot be read: {self.reason}")

    def sample(self, *given: Any, **keywords: Any) -> NoReturn:
        raise ValueError(self.reason)

    conditional_covariance = sample

    def __repr__(self) -> str:
        return f"<HiddenDemand: {self.horizon} periods>"


@as_process.register(HiddenDemand)
class Hidden(Unmodelled, Context):
    def __init__(self, source: HiddenDemand) -> None:
        super().__init__(source.horizon, source.whole)
        vars(self).update(reason=source.reason, history_length=source.history, covariate_count=source.covariate_count)

    def without_end(self, window: int) -> Any:
        endless = copy.copy(self)
        vars(endless).update(vars(Unmodelled(window, self.whole)), endless=True, _length=self.horizon)
        return endless

    def describe(self) -> str:
        return "hidden"
