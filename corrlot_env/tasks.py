"""The twelve tasks of the benchmark. Their ids and their problems never change."""

from typing import NamedTuple

from .catalogue import load_problem
from .problem import Problem


class BenchmarkTask(NamedTuple):
    """One task: its Gymnasium `id`, and the name of its problem in the catalogue."""

    id: str
    problem_name: str

    @property
    def name(self) -> str:
        """The id without its namespace and its version, such as "MMFE"."""
        return self.id.removeprefix("CorrLot/").removesuffix("-v0")

    @property
    def problem(self) -> Problem:
        return load_problem(self.problem_name)


TASKS = (
    BenchmarkTask("CorrLot/Paper-v0", "paper/EMP1-2"),
    BenchmarkTask("CorrLot/AR1-v0", "arma/ar1-pos-52"),
    BenchmarkTask("CorrLot/AR2-v0", "arma/ar2-wave-36"),
    BenchmarkTask("CorrLot/MMFE-v0", "mmfe/add-h6-16"),
    BenchmarkTask("CorrLot/LogMMFE-v0", "mmfe/mult-h3-18"),
    BenchmarkTask("CorrLot/LeadTime-v0", "systems/lead-3"),
    BenchmarkTask("CorrLot/LostSales-v0", "systems/lost-lead-2"),
    BenchmarkTask("CorrLot/Capacity-v0", "systems/capacity-tight"),
    BenchmarkTask("CorrLot/MinimumOrder-v0", "terms/minimum"),
    BenchmarkTask("CorrLot/Outbreaks-v0", "counts/outbreaks-26"),
    BenchmarkTask("CorrLot/Promotions-v0", "hard/promotions-26"),
    BenchmarkTask("CorrLot/LongRun-v0", "long-run/lost-regimes-K10-L2"),
)
TASK_IDS = {task.id: task for task in TASKS}
