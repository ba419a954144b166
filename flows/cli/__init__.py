"""The command line."""

from txshift.flows.cli.commands import app, main, program

__all__ = ["app", "main", "program"]
