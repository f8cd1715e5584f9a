"""Ordering rules with a few parameters."""
