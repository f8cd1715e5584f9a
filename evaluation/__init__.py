"""Measuring policies. `__init__.pyi` lists the names; each is imported on first use, which keeps `--help` quick."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("backtest", "Backtest")]  # these need the extra `data`
