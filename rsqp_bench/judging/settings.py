"""The constants of the common test. Changing one changes what counts as solved, and so `records.TEST`."""

RELATIVE = 100.0
"""In tolerances: θ, the error that conditions 3 to 5 allow beside the size of what they measure."""
ROUNDING = 10 * 2.0**-52
"""A function cannot be evaluated more exactly than this share of its terms."""

# The reference.
TYPICAL_SPREADS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7)
"""How far from the start the second typical point lies: the first of these that stays in the domain."""

# Multipliers.
FIT_STEPS = 40
"""The most Newton steps in a fit of multipliers under bounds."""
TYPICAL_FIT_STEPS = 3
"""A large problem's typical residual is only a scale, and so many steps settle that."""
