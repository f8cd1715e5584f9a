"""Trained agents as policies."""
