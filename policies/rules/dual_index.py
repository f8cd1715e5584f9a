"""The benchmark rules for two suppliers."""

import math
from typing import Self, cast

import numpy as np

from corrlot_env import DualSourcing, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.dual_sourcing import DualSourcingDynamics
from corrlot_env.systems.standard import StandardStock

from ..base import why_not_for
from .tuned import Tuned, arrives_in_time, optional_number, usual_total

_SUPPLIERS = "regular", "expedited"


class _TwoSupplierRule(Tuned):
    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        return why_not_for(problem, DualSourcing)

    @property
    def _leads(self) -> tuple[int, int]:
        system = cast(DualSourcing, self.problem.system)
        return system.regular_lead_time, system.expedited_lead_time

    def _covering(self, lead: int, sds: float) -> float:
        """The demand until an order's period of arrival is over, and so many sds more."""
        mean, sd = usual_total(self.problem, lead + 1)
        return mean + sds * sd

    def _in_time(self, period: int) -> list[bool]:
        return [arrives_in_time(self.problem, period, lead) for lead in self._leads]


class CappedDualIndex(_TwoSupplierRule):
    """For `DualSourcing`: the capped dual index of Sun and Van Mieghem (2019).

    It expedites up to `expedited_level`, counting only what arrives no later than that order. It then orders the whole
    inventory position up to `regular_level` from the regular supplier, but never more than `cap` at once.
    With `cap=math.inf` it is the dual index.

    A parameter that is not given is tuned: on the exact cost in the long run of independent counts, if the rule has few
    enough states, and otherwise by simulation, on episodes of their own that `seed` picks.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        expedited_level: what to expedite up to.
        regular_level: what to order the whole position up to.
        cap: the largest regular order.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> policy = CappedDualIndex("dual-sourcing/d4-h5-b95-L2-c10")
    >>> policy.expedited_level, policy.regular_level, policy.cap
    (4.0, 8.0, 2.0)
    """

    expedited_level: float
    regular_level: float
    cap: float
    _parameters = "expedited_level", "regular_level", "cap"

    def __init__(
        self,
        problem: ProblemLike,
        expedited_level: float | None = None,
        regular_level: float | None = None,
        cap: float | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(problem)
        given = {
            "expedited_level": optional_number("expedited_level", expedited_level),
            "regular_level": optional_number("regular_level", regular_level),
            "cap": cap if cap == math.inf else optional_number("cap", cap, signed=False),
        }
        slow, quick = self._leads
        mean, sd = usual_total(self.problem, 1)
        guesses = [
            {"expedited_level": self._covering(quick, low), "regular_level": self._covering(slow, high), "cap": largest}
            for low in (1.3, 0.5)
            for high in (0.0, -1.0, 1.0)
            for largest in (mean, max(mean - sd / 2, 0.0), mean + sd, mean + 3 * sd)
        ]
        self._settle_near(given, guesses, seed)

    def _with(self, **parameters: float) -> Self:
        trial = super()._with(**parameters)
        checks.number("cap", min(trial.cap, 0.0))
        return trial

    def _orders(self, period: int, obs: Batch) -> Floats:
        stock = StandardStock.of(obs)
        position = cast(DualSourcingDynamics, self._dynamics).expedited_position(stock)
        expedited = np.maximum(self.expedited_level - position, 0.0)
        regular = np.minimum(self.regular_level - stock.position - expedited, self.cap)
        return np.column_stack([regular, expedited]) * self._in_time(period)


class SingleSourcing(_TwoSupplierRule):
    """For `DualSourcing`: orders the inventory position up to `level`, from one `supplier` alone.

    `supplier` is "regular" or "expedited". What is not given is tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        supplier: which one.
        level: the inventory position to order up to.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> SingleSourcing("dual-sourcing/d4-h5-b95-L4-c5").supplier
    'expedited'
    """

    supplier: str
    level: float
    _parameters = "supplier", "level"

    def __init__(
        self, problem: ProblemLike, supplier: str | None = None, level: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem)
        if supplier is None and level is not None:
            raise ValueError("a level belongs to one supplier; give supplier='regular' or 'expedited' too")
        tuned = []
        for self.supplier in _SUPPLIERS if supplier is None else [checks.choice("supplier", supplier, _SUPPLIERS)]:
            guess = self._covering(self._leads[_SUPPLIERS.index(self.supplier)], 1.5)
            cost = self._settle_near({"level": optional_number("level", level)}, [{"level": guess}], seed)
            tuned.append((cost, self.supplier, self.level))
        _, self.supplier, self.level = min(tuned)

    def _orders(self, period: int, obs: Batch) -> Floats:
        used = np.equal(_SUPPLIERS, self.supplier) * self._in_time(period)
        return np.outer(self.level - StandardStock.of(obs).position, used)
