"""The constants of the common test. Changing one changes what counts as solved, and so `records.TEST`."""

RELATIVE = 100.0
"""In tolerances: θ, the error that conditions 3 to 5 allow beside the size of what they measure."""
ROUNDING = 10 * 2.0**-52
"""A function cannot be evaluated more exactly than this share of its terms."""
DIFFERENCED = 1e-12
"""A problem's `precision` above this marks gradients that come from differences."""

# The reference.
TYPICAL_SPREADS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7)
"""How far from the start the second typical point lies: the first of these that stays in the domain."""

# Multipliers.
FIT_STEPS = 40
"""The most Newton steps in a fit of multipliers under bounds."""
TYPICAL_FIT_STEPS = 3
"""A large problem's typical residual is only a scale, and so many steps settle that."""

# Sizes.
LEAST_SPAN = 1e-3
"""Of a variable's magnitude: the span of one that starts at its solution."""
LEAST_MAGNITUDE = 1e-8
"""Of the largest magnitude: below this, a variable is taken for 0."""
LEAST_BORROWED = 1e-4
"""Of the size that it borrows from its constraints: the span of a variable that starts at 0 and stays there."""
NOTICEABLE = 0.1
"""A variable that starts at 0 may have to move until f or some constraint has changed by this share of its size."""

# The Newton step.
NEWTON_STEPS, NEWTON_STEPS_WITHOUT_DOUBT = 25, 8
"""The most conjugate gradients. The second holds on a problem with more freedom than the first, once Δ is bounded."""
DIFFERENCE = 1e-4
"""Of the spans: the step over which curvature is measured."""
EXHAUSTED = 1e-7
"""Of the limit: a gap this small leaves nothing to search for."""
PULL_BACKS = 6
"""The most steps back to the constraints, from a trial point."""
SHORT_STEP, SHORT_SINGULAR_STEP = 3.0, 30.0
"""In √tol of the spans: a step that takes f to 0 is no objection if it is this short."""
SINGULAR_FALL = 0.8
"""Of f: Δ stays below this at a singular minimum of 0, where x converges slowly. For x⁴ it is 2/3."""
VANISHED = 1e-3
"""Beside a constraint's size: a first-order change this small shows a gradient that has vanished."""
PLATEAU = 0.1
"""Of the spans: how far f must stay level to count as a plateau."""

# Simulators.
STATE_TOLERANCES = 10.0
"""In tolerances: how far a Newton step may move a state, beside its span. An error there changes f at first order."""
STATE_MAGNITUDE = 0.01
"""Of a state's magnitude: its least span."""
LEAST_CONTROL_SPAN = 0.1
"""A control's span is at least this share of the move that changes f as much as the most influential control did."""
SOLVE_ACCURACY = 1e-8
"""The `rtol` of the judge's own solves."""
LEAST_CURVATURE = 1e-7
"""Beside the diagonal: second differences resolve no smaller eigenvalue."""
CLEARLY_NEGATIVE = 1e-4
"""Beside the largest curvature: what marks a saddle."""

# Noise.
NOISE_MARGIN = 2.0
"""An error counts as noise up to this multiple of the measured amount, which is itself two standard deviations."""
LOUDEST = 1e-3
"""Beside the size of f or of a constraint: the most that noise may ever excuse."""
ABOVE_NOISE = 20.0
"""Δ may be so many times what the noise hides."""
MOST_MEASURED = 20
"""Up to so many free directions, a black box's curvature is measured. Beyond that, only its slopes count."""
