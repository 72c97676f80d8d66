"""The package version, which workers and stored files are checked against."""

__version__ = "0.3.0"
