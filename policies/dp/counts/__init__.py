"""Exact tables for count demand, over whole units of stock and the states of its chain."""
