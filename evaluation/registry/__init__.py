"""Policies by name, and from users' files."""
