"""The harness's verdict on a point: the common test, its multipliers and its caveats."""
