"""The writer of a network's file."""

from hirs_opt.io.files import to_toml

__all__ = ["to_toml"]
