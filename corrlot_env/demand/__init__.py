"""Demand: `process.py` says what the rest of CorrLot asks of it, and each family has a file."""

from .arma import ARMADemand
from .mmfe import MMFEDemand
from .mvn import MVNDemand
from .process import Process

__all__ = ["ARMADemand", "MMFEDemand", "MVNDemand", "Process"]
