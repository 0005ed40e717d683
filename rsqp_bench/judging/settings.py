"""The constants that several parts of the common test share. The others stand beside the code that uses them.

Changing any constant of the test changes what counts as solved, and so `records.TEST`.
"""

RELATIVE = 100.0
"""In tolerances: θ, the error that conditions 3 to 5 allow beside the size of what they measure."""
ROUNDING = 10 * 2.0**-52
"""A function cannot be evaluated more exactly than this share of its terms."""
DIFFERENCED = 1e-12
"""A problem's `precision` above this marks gradients that come from differences."""
FIT_STEPS = 40
"""The most Newton steps in a fit of multipliers under bounds."""
LEAST_SPAN = 1e-3
"""Of a variable's magnitude: the span of one that starts at its solution."""
LEAST_BORROWED = 1e-4
"""Of the size that it borrows from others: the span of a variable that starts at 0 and stays there."""
SETTLED = 1e-10
"""What has this share of its own way left to go is settled, and excuses nothing else."""
FADED = 1e-6
"""The most of its effect that a variable on a plateau has left. At a loose tolerance, a minimum would look like one."""
TRIAL_PENALTY = 2.0
"""In multipliers: the price of a trial point's violations. Above 1, the penalty is exact."""
NOISE_MARGIN = 2.0
"""An error counts as noise up to this multiple of the measured amount, which is itself two standard deviations."""
LOUDEST = 1e-3
"""Beside the size of f or of a constraint: the most that noise may ever excuse."""
