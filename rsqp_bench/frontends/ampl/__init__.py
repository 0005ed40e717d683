"""The command `rsqp`. Scripts that an earlier installation wrote import `main` from here."""

from rsqp_bench.frontends.ampl.command import main

__all__ = ["main"]
