"""Asks any policy for its orders, and says where it failed."""
