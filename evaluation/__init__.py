"""Measuring policies. `__init__.pyi` lists the names; each is imported on first use, which keeps `--help` quick."""

from importlib.util import find_spec
from pathlib import Path

import lazy_loader

if (_found := find_spec("policies")) and _found.origin and not Path(_found.origin).with_name("py.typed").exists():
    raise ImportError(f"your {_found.origin} hides CorrLot's own package 'policies'; rename yours")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_NEED_THE_EXTRA_DATA = "backtest", "Backtest", "order", "OrderList"
__all__ = [name for name in __all__ if name not in _NEED_THE_EXTRA_DATA]
