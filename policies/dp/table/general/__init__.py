"""The table for every system and every demand. `table.py` has the recursion.

The system's side is `moves.py`, over the states and orders of `nodes.py`. The demand's side is `demand.py` for counts,
and `sampled.py` for the rest. `arrivals.py` adds a lead time's costs where the state is the inventory position.

`profile.py` learns a system's shape by playing it at random, and `limit_search.py` then finds the table's `limits.py`.
Within them, `exact.py` has a node for every state, and `grid.py` lays the finest grid that `effort.py` says will fit.
"""
