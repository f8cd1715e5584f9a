"""The environment CorrLot-v0: `single.py` has the one that the paper's policies play in, and `vector.py` its array
form."""
