"""The paper's (R,S) model, which `StaticRS` and `RecedingHorizon` plan with.

`milp.py` states the model, and hands it to a MILP solver. `recursion.py` finds the same optimum far faster:

1. Write Y for the total ordered so far. A cycle's cost is convex and piecewise linear in Y, and the MILP's rule
   against negative orders says that Y never falls.
2. Without that rule, the plan is a shortest path over cycles, each at its own best Y (`shortest_path.py`). If Y does
   not fall along that path, it is optimal. That is the usual case on smooth demand.
3. Otherwise `conflicts.py` discards the cycles that cannot be optimal, and runs an exact recursion over the rest.

Under a capacity or lost sales, `lattice.py` puts the levels on a grid. `safety.py` adds a service target, and
`stand_in.py` plans for a `LotSizing`. `planner.py` chooses among all these.
"""
