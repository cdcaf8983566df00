"""The release's number. It must match the one in pyproject.toml."""

__version__ = "0.3.0"
