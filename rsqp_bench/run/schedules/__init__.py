"""When to ask the judge, and what to lend it. A schedule can save work, and can never make a point pass."""
