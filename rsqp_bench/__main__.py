"""`python -m rsqp_bench`."""

from rsqp_bench.cli import main

main()
