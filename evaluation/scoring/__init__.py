"""Turns a problem, its episodes and some orders into an estimate. It needs no policy."""
