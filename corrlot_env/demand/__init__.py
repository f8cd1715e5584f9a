"""Demand: `process.py` says what the rest of CorrLot asks of it, and each family has a file."""

from .arma import ARMADemand
from .base import Demand
from .counts import CountDemand
from .mmfe import MMFEDemand
from .mvn import MVNDemand
from .process import Process
from .recorded import RecordedDemand

__all__ = ["ARMADemand", "CountDemand", "Demand", "MMFEDemand", "MVNDemand", "Process", "RecordedDemand"]
