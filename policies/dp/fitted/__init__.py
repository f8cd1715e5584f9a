"""Fitted value iteration, for any demand: a near-optimal policy, a control variate and a lower bound.

`values.py` has the recursion. It fits the functions of `function.py` at states that `paths.py` samples, on the nodes
of stock that `nodes.py` places. `control.py` and `relaxation.py` make the control variate and the bound from them.
"""
