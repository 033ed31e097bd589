"""The ``radarflow`` command. Each command imports what it needs when it runs, not before."""

from radarflow.cli._app import main

__all__ = ["main"]
