"""The package's version, which is part of every key in the cache."""

__version__ = "0.5.0"
