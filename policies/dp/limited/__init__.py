"""Exact tables for the built-in systems that list no orders. Each sets limits, and widens them until they are idle."""
