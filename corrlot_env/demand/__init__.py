"""Demand processes. Each family supplies loadings; `Demand` does the rest."""

from .arma import ARMADemand
from .base import Demand
from .mmfe import MMFEDemand
from .mvn import MVNDemand

__all__ = ["ARMADemand", "Demand", "MMFEDemand", "MVNDemand"]
