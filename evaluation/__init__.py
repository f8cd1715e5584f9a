"""Measuring policies. `__init__.pyi` lists the names; each is imported on first use, which keeps `--help` quick."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_NEED_THE_EXTRA_DATA = "backtest", "Backtest", "order", "OrderList"
__all__ = [name for name in __all__ if name not in _NEED_THE_EXTRA_DATA]
