"""Checks of a policy, a demand or a system, for users' own tests."""
