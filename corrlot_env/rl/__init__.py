"""The environments for learners: the dynamics of CorrLot-v0, with flat observations and normalised actions.

`single.py` and `vector.py` are CorrLotRL-v0, for one problem. `general.py` is CorrLotRL-v1, for many. An `Encoding`
says what a learner sees and what its actions mean.
"""
