"""The lower bound that the grid gives, by information relaxation."""
