"""The command line."""

from studies.cli.arguments import main

__all__ = ["main"]
