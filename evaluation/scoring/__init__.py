"""Plays policies on seeded episodes, and sets their costs beside the optimum or a bound."""
