"""The schedule of a run that is given none."""

from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.run.counting import Meter
from rsqp_bench.run.schedules.base import Schedule
from rsqp_bench.run.schedules.black_box import BlackBoxSchedule, CleanSchedule
from rsqp_bench.run.schedules.matrix import MatrixSchedule
from rsqp_bench.run.schedules.simulator import SimulatorSchedule


def usual_schedule(reference: Reference, meter: Meter) -> Schedule:
    """The one that suits what the judge can see of the model, and what the solver can."""
    judged = kind_of(reference.problem)
    if not judged.gives_matrix:
        return SimulatorSchedule(reference, meter)
    if not judged.gives_derivatives:
        return BlackBoxSchedule(reference, meter)
    if not kind_of(meter.solver.problem).gives_derivatives:
        return CleanSchedule(reference, meter)
    return MatrixSchedule(reference, meter)
