"""Inventory systems: `dynamics.py` says what the rest of CorrLot asks of one, and each kind has a file."""

from .base import System
from .dynamics import Dynamics

__all__ = ["Dynamics", "System"]
