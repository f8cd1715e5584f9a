"""CorrLotRL-v0: the same dynamics as CorrLot-v0, in the form that learning libraries want."""
