"""The instrument model and its front ends. Use it through the commands: it has no Python API."""

__version__ = "0.1.0"
