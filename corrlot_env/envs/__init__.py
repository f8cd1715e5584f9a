"""CorrLot-v0, single and vector."""
