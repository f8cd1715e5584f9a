"""Backups for three built-in systems under count demand, each many times as fast as the general one."""
