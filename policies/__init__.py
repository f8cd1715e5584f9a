"""Policies: objects with `act(obs)`. `__init__.pyi` lists them; each is imported on first use."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "NeuralPolicy"]  # it needs the extra `rl`
