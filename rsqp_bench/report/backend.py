"""Imports matplotlib whatever MPLBACKEND says. Figures here are only saved, so they need no back end."""

import os
import sys
from contextlib import suppress
from importlib import import_module


def load_matplotlib() -> None:
    """A notebook passes its own back end on to commands in environments that do not have it."""
    if "matplotlib" in sys.modules or not (wanted := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        with suppress(ValueError):
            import_module("matplotlib").rcParams["backend"] = wanted
    finally:
        os.environ["MPLBACKEND"] = wanted
