"""Fits a demand process to a user's data. Needs the extra `data`."""
