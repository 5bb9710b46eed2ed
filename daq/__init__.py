"""The pvstand daemon, its analyses and its command line."""

__version__ = "0.1.0"
