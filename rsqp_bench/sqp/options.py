"""Ranges for components' options. They are enforced when a recipe is read."""

from typing import Annotated

from annotated_types import Ge, Gt, Lt

Positive = Annotated[float, Gt(0)]
"""The type of an option that is above 0."""
NonNegative = Annotated[float, Ge(0)]
"""The type of an option that is at least 0."""
Fraction = Annotated[float, Gt(0), Lt(1)]
"""The type of an option that is strictly between 0 and 1."""
Count = Annotated[int, Ge(0)]
"""The type of an option that is a whole number, at least 0."""
