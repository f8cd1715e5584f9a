"""Expectations over a period's shocks, as a convolution that is exact for the interpolated table.

Shifting a table by a real amount is a 4-point interpolation. The stencil is the mean of those weights over
the shocks. So the convolved table is exactly the mean of the shifted one, whatever the table holds, and
their difference is a control variate with no bias.
"""

import math

import numpy as np
from scipy import fft

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined, kernel

CLIP = 6.0  # shocks count as at most this many sds
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@inlined
def taps(place: float, cubic: bool) -> tuple[int, tuple[float, float, float, float]]:
    """Returns the first of four neighbouring nodes around `place`, and their interpolation weights."""
    node = math.floor(place)
    f = place - node
    if not cubic:
        return node - 1, (0.0, 1.0 - f, f, 0.0)
    outer = f * (f - 1.0) * (1 / 6)
    inner = (f + 1.0) * (f - 2.0) * 0.5
    return node - 1, (outer * (2.0 - f), inner * (f - 1.0), -inner * f, outer * (f + 1.0))


def half_width(nodes_per_sd: float) -> int:
    return math.ceil(CLIP * abs(nodes_per_sd)) + 2 if nodes_per_sd else 0


@kernel
def _fill(stencil: Floats, x_rate: float, z_rate: float, cubic: bool) -> None:
    """Adds the mean weights of a shift by `(x_rate·e, z_rate·e)` nodes, for a clipped standard normal e."""
    left = -CLIP
    tail = 0.5 * math.erfc(CLIP / math.sqrt(2))
    while left < CLIP:
        # Between two crossings of a grid line the weights are polynomials, which Gauss's rule integrates.
        right = min(left + 0.25, CLIP)
        for rate in (abs(x_rate), abs(z_rate)):
            if rate > 0.0:
                right = min(right, (math.floor(left * rate + 1e-9) + 1) / rate)
        for k in range(len(_NODES) + 2 * (left == -CLIP)):
            if k < len(_NODES):
                e = (left + right + (right - left) * _NODES[k]) / 2
                mass = (right - left) / 2 * _WEIGHTS[k] * math.exp(-e * e / 2) / math.sqrt(2 * math.pi)
            else:
                e = CLIP if k == len(_NODES) else -CLIP
                mass = tail
            column, across = taps(x_rate * e, cubic)
            row, down = taps(z_rate * e, cubic)
            for a in range(4):
                for b in range(4):
                    if down[a] * across[b] != 0.0:
                        cell = len(stencil) // 2 + row + a, stencil.shape[1] // 2 + column + b
                        stencil[cell] += mass * down[a] * across[b]
        left = right


def expectation(values: Floats, along: float, across: float, z_rate: float, cubic: bool) -> Floats:
    """Returns the mean of `values[z, x]` under shocks given in nodes per sd.

    The result is narrower by both stencils' half-widths on each side. Rows beyond the edge repeat it.
    """
    if not (along or across or z_rate):
        return values
    z_half = half_width(z_rate)
    x_half = half_width(along) + half_width(across)
    padded = values[np.arange(-z_half, len(values) + z_half).clip(0, len(values) - 1)]
    shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
    main = np.zeros((2 * z_half + 1, 2 * half_width(along) + 1))
    _fill(main, along, z_rate, cubic)
    spectrum = fft.rfft2(padded, shape)
    spectrum *= fft.fft(fft.rfft(main, shape[1]), shape[0], axis=0).conj()
    if across:
        rest = np.zeros((1, 2 * half_width(across) + 1))
        _fill(rest, across, 0.0, cubic)
        spectrum *= fft.rfft(rest, shape[1]).conj()
    return np.ascontiguousarray(fft.irfft2(spectrum, shape)[: len(values), : values.shape[1] - 2 * x_half])
