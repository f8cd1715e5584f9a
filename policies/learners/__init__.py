"""Policies that know the costs and the system, and must learn the demand from the episode so far."""
