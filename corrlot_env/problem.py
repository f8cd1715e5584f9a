"""An inventory problem: demand, costs and the rules of the system."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from . import checks
from .checks import Floats, PerPeriod
from .demand import Demand, Process
from .demand.base import process_of
from .demand.hidden import HiddenDemand
from .demand.recorded import Recorded
from .demand.unmodelled import Unmodelled
from .systems import Dynamics, System
from .systems.accounting import Rules
from .systems.base import bind
from .systems.lot_sizing import LotSizing
from .systems.presentation import Presentation, present
from .systems.standard import ServingSystem, StandardSystem

FILE_FORMAT = 1
LONG_RUN_WINDOW = 24  # forecasts shown beyond the lead time
COSTS = ("fixed_cost", "unit_cost", "holding_cost", "penalty_cost")
_REQUIRED = ("fixed_cost", "holding_cost", "penalty_cost")
TARGETS = ("service_level", "fill_rate")
FOR_ANY_SYSTEM = ("discount", "long_run", "system", "information")
INFORMATION = ("forecast", "demand", "sales")
_LONGEST_CYCLE = 4096  # periods, in the long run


class MissingCostError(TypeError, ValueError):
    """A cost was left out. It is a `TypeError`, as for any missing argument, and a `ValueError`, as for any bad
    input."""


class Rates(NamedTuple):
    """The four costs of each period, already discounted. No other code needs to know of the discount."""

    fixed: Floats
    unit: Floats
    holding: Floats
    penalty: Floats


class Published(NamedTuple):
    """A cost that others have reported. `note` says what kind of figure it is.

    If it is not `comparable`, it measures something else than the problem's cost.
    """

    cost: float
    source: str
    note: str
    comparable: bool = True

    def __str__(self) -> str:
        return f"{self.cost:,g}, by {self.source}: {self.note}"


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """One item at one location over `demand.horizon` periods. Immutable, validated and picklable.

    The keywords from `fixed_cost` to `capacity` describe the standard system, which needs the first three. Each of
    its four costs is a number or one value a period. `dataclasses.replace` makes a changed copy.

    Args:
        demand: one of the demand families, a `RecordedDemand`, or a `Demand` of your own.
        fixed_cost: paid for each order.
        holding_cost: paid for each unit on hand at the end of a period.
        penalty_cost: paid for each unit backordered at the end of a period, or once for each lost sale.
        unit_cost: paid for each unit ordered.
        initial_inventory: negative for backorders.
        lead_time: an order placed in `t` arrives at the start of `t + lead_time`.
        initial_pipeline: entry `k` arrives at the start of period `k`. Empty by default.
        lost_sales: unmet demand is gone, not backordered.
        capacity: the largest order; a larger one is cut to it.
        discount: period `t`'s cost counts `discount**t`.
        long_run: ask for the average cost per period of a system that never ends. It needs demand that is
            alike in every period, constant costs and no discount. `horizon` is then only an episode's length.
        system: a `LotSizing`, a `Perishable`, a `DualSourcing` or a `System` of your own, in place of the standard one
            and its keywords.
        information: what a policy sees of the demand. "forecast": the true forecasts and the last demand. "demand":
            only the last demand. "sales": only the last sales, where unmet demand is lost. Costs are always the true
            ones, and a gap is to the optimum of a planner who sees the forecasts.
        service_level: a target for the standard system or a `LotSizing`. In every period that an order can reach, the
            probability that nothing is short at its end must be at least this. With a target, `penalty_cost` may be
            left out.
        fill_rate: another such target. At least this share of the expected demand of those periods must be met from
            stock.

    Attributes:
        dynamics: the system, as environments and solvers use it.
        published: for a problem of the catalogue, the best cost in print and its source, if there is one.

    >>> from corrlot_env import MVNDemand
    >>> demand = MVNDemand.from_correlation([15, 16, 15], cv=0.2, rho=0.25)
    >>> Problem(demand, fixed_cost=100, holding_cost=1, penalty_cost=20, discount=0.5).rates.fixed.tolist()
    [100.0, 50.0, 25.0]
    """

    demand: Demand
    _: KW_ONLY
    fixed_cost: PerPeriod = None  # type: ignore[assignment]
    holding_cost: PerPeriod = None  # type: ignore[assignment]
    penalty_cost: PerPeriod = None  # type: ignore[assignment]
    unit_cost: PerPeriod = 0.0
    initial_inventory: float = 0.0
    lead_time: int = 0
    initial_pipeline: Sequence[float] | Floats | None = None
    lost_sales: bool = False
    capacity: float | None = None
    discount: float = 1.0
    long_run: bool = False
    system: System | None = None
    information: str = "forecast"
    service_level: float | None = None
    fill_rate: float | None = None
    published: ClassVar[Published | None] = None
    if TYPE_CHECKING:
        dynamics: ClassVar[Dynamics]
        _given: ClassVar[Process]
        _process: ClassVar[Process]

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("_given", process_of(self.demand))
        store("discount", checks.number("discount", self.discount, signed=True))
        if not 0 < self.discount <= 1:
            raise ValueError(f"discount must lie in (0, 1], got {self.discount:.12g}")
        store("long_run", checks.flag("long_run", self.long_run))
        if self.system is None:
            self._check_standard_system()
        else:
            self._check_other_system()
        store("_process", self._endless() if self.long_run else self._given)
        store(
            "dynamics",
            self._standard_system() if self.system is None else bind(self.system, self.process, self.discount),
        )
        self._check_targets()
        checks.choice("information", self.information, INFORMATION)
        if self.information == "forecast" and is_recorded(self):
            raise ValueError('recorded demand has no forecasts to show; give information="demand" or "sales"')
        if self.information == "sales" and not self.dynamics.loses_sales:
            raise ValueError(
                'information="sales" needs lost_sales=True or a Perishable, and a supply that leaves nothing to '
                'chance; for any other system, use "demand"'
            )

    def _check_standard_system(self) -> None:
        store = partial(object.__setattr__, self)
        if has_target(self) and self.penalty_cost is None:
            store("penalty_cost", 0.0)
        if missing := [name for name in _REQUIRED if getattr(self, name) is None]:
            raise MissingCostError(f"Problem needs {', '.join(missing)}, or else a system of your own as system=")
        checks.store_checked(self, checks.per_period, COSTS, horizon=self.horizon)
        store("initial_inventory", checks.number("initial_inventory", self.initial_inventory, signed=True))
        store("lead_time", checks.whole("lead_time", self.lead_time, 0, checks.MAX_HORIZON))
        store("lost_sales", checks.flag("lost_sales", self.lost_sales))
        if self.lost_sales and self.initial_inventory < 0:
            raise ValueError(
                f"initial_inventory must not be negative under lost_sales, which has no backorders; "
                f"got {self.initial_inventory:g}"
            )
        store("capacity", checks.limit("capacity", self.capacity))
        if self.initial_pipeline is not None:
            store("initial_pipeline", checks.pipeline(self.initial_pipeline, self.lead_time))
        if self._given.whole:
            checks.require_whole_units(self, "initial_inventory", "initial_pipeline", "capacity")

    def _check_other_system(self) -> None:
        takes_targets = isinstance(self.system, LotSizing)
        allowed = (*FOR_ANY_SYSTEM, *TARGETS) if takes_targets else FOR_ANY_SYSTEM
        if clash := [name for name in self._keywords() if name not in allowed]:
            owner = "the standard system or a LotSizing" if clash[0] in TARGETS else "the standard system"
            raise ValueError(f"{', '.join(clash)} belongs to {owner}, and cannot be given with this system=")
        if isinstance(self.system, LotSizing) and self.system.penalty_cost is None:
            if not has_target(self):
                raise MissingCostError("LotSizing needs penalty_cost, unless the problem has a service target")
            object.__setattr__(self, "system", replace(self.system, penalty_cost=0.0))

    def _check_targets(self) -> None:
        for name in (name for name in TARGETS if getattr(self, name) is not None):
            share = checks.number(name, getattr(self, name))
            object.__setattr__(self, name, share)
            if not 0 < share < 1:
                raise ValueError(f"{name} must be a share above 0 and below 1, such as 0.95; got {share:g}")
            if self.long_run:
                raise ValueError(f"{name} needs a finite horizon, and cannot be given with long_run")
            if self.dynamics.shortest_lead_time >= self.horizon:
                raise ValueError(f"{name} is for the periods that an order can reach, and lead_time leaves none")

    def _endless(self) -> Process:
        process = self._given.without_end(self.lead_time + LONG_RUN_WINDOW)
        for name in COSTS:
            if np.ndim(getattr(self, name)) and np.ptp(getattr(self, name)):
                raise ValueError(f"long_run needs constant costs, but {name} changes by period")
        if self.discount < 1:
            raise ValueError(f"long_run is an average with no discount; got discount={self.discount:g}")
        usual = process.long_run_mean
        if not self.lost_sales and self.capacity is not None and self.capacity <= usual * (1 + 1e-9):
            raise ValueError(
                f"in the long run, backorders grow without limit unless the capacity, {self.capacity:g}, is above "
                f"the mean demand, {usual:.6g}"
            )
        return process

    def _standard_system(self) -> Dynamics:
        kind = ServingSystem if has_target(self) else StandardSystem
        cycle_length = partial(getattr, self, "cycle_length")
        return kind(self.process, self.rules, self.initial_inventory, self.opening_pipeline, cycle_length)

    @cached_property
    def presentation(self) -> Presentation:
        """How the system is shown to policies, in `info` and in files."""
        return present(self.dynamics, has_target(self))

    @cached_property
    def horizon(self) -> int:
        """The number of periods, T."""
        return self._given.horizon

    @cached_property
    def span(self) -> int:
        """The number of periods that a forecast covers. It is the horizon, unless the system never ends."""
        return self.process.horizon

    def to_dict(self) -> dict[str, Any]:
        """Returns the contents of the problem's file, ready for JSON. It is accepted wherever a problem is."""
        system = {"system": self.presentation.to_dict()} if self.system is not None else {}
        return {"format": FILE_FORMAT, **self._settings(), "demand": self._given.to_dict(), **system}

    def identity(self) -> dict[str, Any]:
        """Returns plain data that changes whenever the problem does, even if its demand is code."""
        system = {"system": self.presentation.identity()} if self.system is not None else {}
        return {**self._settings(), "demand": self._given.identity(), **system}

    def _settings(self) -> dict[str, Any]:
        return {key: np.asarray(value).tolist() for key, value in self._keywords().items() if key != "system"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        system = {"system": self.dynamics.source} if self.system is not None else {}
        return partial(Problem, **self._keywords() | system), (getattr(self.process, "source", self.demand),)

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=2):
            settings = "".join(f", {name}={value}" for name, value in self._keywords().items())
        return f"Problem({self.demand!r}{settings})"

    def _keywords(self) -> dict[str, Any]:
        """Returns the constructor's keywords that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {f.name: v for f, v in values if isinstance(v, np.ndarray) or v != f.default}

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        system = repr(self.presentation.identity()) if self.system is not None else ""
        return self._given, system, *((k, *np.ravel(v).tolist()) for k, v in self._settings().items())

    @cached_property
    def process(self) -> Process:
        """The demand, as environments and solvers use it. A user's own is copied when the problem is made."""
        return self._process

    @cached_property
    def rates(self) -> Rates:
        """The four costs of each period, discounted."""
        require_standard_system(self, "a table of the four costs")
        weight = self.discount ** np.arange(self.span)
        return Rates(*(checks.frozen(np.resize(getattr(self, name), self.span) * weight) for name in COSTS))

    @cached_property
    def rules(self) -> list[Rules]:
        """Each period's costs and limits, as the plain numbers that the accounting takes."""
        capacity = self.capacity or 0.0
        rates = np.transpose(self.rates).tolist()
        return [Rules._make((*costs, capacity, self.lost_sales, self.process.whole)) for costs in rates]

    @cached_property
    def cycle_length(self) -> float:
        """The number of periods between orders at the economic order quantity. Grids and encodings take their scale
        from it."""
        carrying = float(self.rates.holding @ self.process.mean)
        periods = np.sqrt(2 * self.rates.fixed.sum() / carrying) if carrying else self.span
        return float(np.clip(periods, 1.0, _LONGEST_CYCLE if self.long_run else self.span))

    @cached_property
    def opening_pipeline(self) -> tuple[float, ...]:
        """`initial_pipeline`, with zeros where it was left out."""
        return (0.0,) * self.lead_time if self.initial_pipeline is None else tuple(self.initial_pipeline)


def informed(problem: Problem) -> Problem:
    """Returns the same problem for a planner who sees the forecasts. It shares the demand and the system.

    Recorded demand has no forecasts, and such a planner must not get its series.
    """
    if problem.information == "forecast":
        return problem
    if is_recorded(problem):
        return without_demand(problem)
    twin = object.__new__(Problem)
    vars(twin).update({key: value for key, value in vars(problem).items() if key != "_key"}, information="forecast")
    return twin


def as_a_policy_knows_it(problem: Problem) -> Problem:
    """Returns the problem itself if it shows its forecasts, and otherwise one whose demand cannot be read."""
    if problem.information == "forecast" or isinstance(problem.demand, HiddenDemand):
        return problem
    return replace(problem, demand=HiddenDemand(problem.process))


def is_recorded(problem: Problem) -> bool:
    return isinstance(problem.process, Recorded)


def without_demand(problem: Problem) -> Problem:
    """Returns a problem with the same system, costs and horizon, whose demand says nothing."""
    demand = Unmodelled(problem.horizon, problem.process.whole)
    return replace(problem, demand=demand, long_run=False, information="forecast")


def has_target(problem: Problem) -> bool:
    return problem.service_level is not None or problem.fill_rate is not None


def why_not_with_target(problem: Problem) -> str | None:
    """Returns the reason for which a method that looks at the cost alone declines the problem, or None."""
    return "it would ignore the problem's service target" if has_target(problem) else None


def refuse_target(problem: Problem, what: str) -> None:
    if reason := why_not_with_target(problem):
        raise ValueError(f"{what} does not apply: {reason}")


def why_not_standard(problem: Problem) -> str | None:
    """Returns the reason for which a method that serves the standard system alone declines the problem, or None."""
    if problem.system is None:
        return None
    return f"it is made for the standard system, and this problem's is {problem.dynamics.name}"


def require_standard_system(problem: Problem, what: str) -> None:
    if reason := why_not_standard(problem):
        raise ValueError(f"{what} does not apply: {reason}")


def is_standard(problem: Problem) -> bool:
    """Returns whether the problem is of the standard system, with no service target."""
    return problem.system is None and not has_target(problem)
