"""Choosing parameters by simulation."""
