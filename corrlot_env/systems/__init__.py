"""Inventory systems: `dynamics.py` says what the rest of CorrLot asks of one, and each kind has a file."""

from . import lot_dynamics  # noqa: F401  (it registers how a `LotSizing` moves)
from .base import System
from .dual_sourcing import DualSourcing
from .dynamics import Dynamics
from .lot_sizing import LotSizing
from .perishable import Perishable

__all__ = ["DualSourcing", "Dynamics", "LotSizing", "Perishable", "System"]
