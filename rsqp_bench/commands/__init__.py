"""What the command line and the Python API share.

Each function imports what only it needs: `compare` loads no SciPy, and `report` no solver.
"""
