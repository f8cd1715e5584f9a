"""Adds a problem's covariates to any encoding, as its last entries."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..batch import EpisodeBatch
from ..checks import Floats
from ..demand.process import Batch
from ..episodes import Path
from ..systems.stock import Stock


def wider_space(space: spaces.Box, count: int) -> spaces.Box:
    return spaces.Box(space.low[0], space.high[0], (space.shape[0] + count,), np.float32) if count else space


def appended(features: NDArray[np.float32], covariates: Floats, space: spaces.Box) -> NDArray[np.float32]:
    """They are not scaled, for a scale could reveal what is to come. They are cut to the space, or filled up with 0."""
    wider = np.zeros((*features.shape[:-1], *space.shape), np.float32)
    width = features.shape[-1]
    shown = covariates[..., : space.shape[0] - width].clip(space.low[0], space.high[0])
    wider[..., :width] = features
    wider[..., width : width + shown.shape[-1]] = shown
    return wider


def with_covariates(encoding: Any, count: int) -> Any:
    return _WithCovariates(encoding, count) if count else encoding


class _WithCovariates:
    def __init__(self, encoding: Any, count: int) -> None:
        self._encoding = encoding
        self.covariate_count = count
        self.names = (*encoding.names, *(f"covariate {k}" for k in range(count)))
        self.observation_space = wider_space(encoding.observation_space, count)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._encoding, name)

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        covariates = np.asarray(obs.get("covariates", np.zeros(0)))
        return appended(self._encoding.observation(obs), covariates, self.observation_space)

    def encode_one(self, played: int, path: Path, stock: Stock) -> NDArray[np.float32]:
        assert path.covariates is not None
        return appended(self._encoding.encode_one(played, path, stock), path.covariates[played], self.observation_space)

    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]:
        return appended(self._encoding.encode_batch(batch), batch.covariates(), self.observation_space)
