"""The version of chavs."""

__version__ = "0.1.0"
