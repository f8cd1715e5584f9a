"""Plays, scores and stops several policies together, and sets their costs beside the optimum or a bound."""
