"""Pickles of count demand that earlier releases stored name this module."""

from .pmfs import Sampler

__all__ = ["Sampler"]
