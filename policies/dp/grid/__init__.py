"""The paper's SDP on a grid, for normal demand in which one number determines all later forecasts.

`reduction.py` reduces the state to the stock x and that number z. With y the stock after ordering,

    G(y, z) = c·y + E[h·max(closing stock, 0) + b·max(-closing stock, 0)] + E[V'(x', z') | y, z]
    V(x, z) = min(G(x, z), K + least G(y, z) for y ≥ x within the capacity) - c·x

The first expectation is the normal loss function. The second is a convolution, which `stencil.py` takes by FFT.
`stage.py` has one period's step, `table.py` lays out the grid and fills it, and `control.py` has the control variate.
"""
