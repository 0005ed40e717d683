"""The public names. What is here keeps working in every later release; other modules may change."""

from rsqp_bench.analysis.regression import Allowance, GateReport
from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.commands.gating import compare_results, write_history
from rsqp_bench.commands.reporting import merge_results, write_report
from rsqp_bench.commands.running import run_study, tune_study
from rsqp_bench.errors import InputError, Unsuitable
from rsqp_bench.frontends.casadi import nlpsol
from rsqp_bench.frontends.scipy.method import scipy_method
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Verdict
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import judge
from rsqp_bench.linalg.jacobian import Jacobian
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.collections.sets import problem_set
from rsqp_bench.problems.derivative_check import DerivativeCheck, check_derivatives
from rsqp_bench.problems.kind import Kind
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.problems.simulators.protocol import Linearization, Simulator, SimulatorOperator
from rsqp_bench.problems.source import Params, Source, load_problem
from rsqp_bench.problems.variations.restated import Variation
from rsqp_bench.records import Record, load_details, load_results
from rsqp_bench.registry import register
from rsqp_bench.report.history import History
from rsqp_bench.run.minimum import Minimum
from rsqp_bench.run.noise import NoiseWatch
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome, Solver
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.conformance.check import check_plugin
from rsqp_bench.solvers.sensitivity import Sensitivity, sensitivity
from rsqp_bench.solvers.solve import Result, solve
from rsqp_bench.sqp.barrier.method import InteriorPoint
from rsqp_bench.sqp.filter.restoration import restore
from rsqp_bench.sqp.iterate import Basis, Frame, Iterate, Point
from rsqp_bench.sqp.mechanisms import Mechanism
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.method import Barrier, Method
from rsqp_bench.sqp.newton.system import CompactForm, Factorization, NewtonSolve, NewtonSystem, NullStep
from rsqp_bench.sqp.options import Count, Fraction, NonNegative, Positive
from rsqp_bench.sqp.safeguards.recovery import Recovery
from rsqp_bench.sqp.safeguards.scaling import Scaling
from rsqp_bench.sqp.safeguards.trust import Trust
from rsqp_bench.sqp.slots.correction import Correction, Secant
from rsqp_bench.sqp.slots.hessian import Hessian
from rsqp_bench.sqp.slots.line_search import LineSearch, Move
from rsqp_bench.sqp.slots.penalty import Penalty
from rsqp_bench.sqp.slots.update import UpdateCriterion
from rsqp_bench.sqp.step import Stall, Step, Subproblem, Thresholds
from rsqp_bench.sqp.traits import Traits, offers
from rsqp_bench.sqp.warm.newton import WarmStart
from rsqp_bench.status import Status, Stop
from rsqp_bench.study.loops import NextStep
from rsqp_bench.study.scripts import load_plugin

__all__ = [  # noqa: RUF022  Grouped by use.
    # Problems.
    "Problem", "Box", "load_problem", "problem_set", "check_derivatives", "DerivativeCheck",
    "Simulator", "Linearization", "Kind",
    # Solving.
    "solve", "judge", "Verdict", "Hints", "scipy_method", "nlpsol", "Result", "Start", "sensitivity", "Sensitivity",
    "Minimum", "NextStep", "TraceRow", "Status", "InputError",
    # Studies.
    "run_study", "tune_study", "write_report", "load_results", "load_details", "Record",
    "compare_results", "Allowance", "GateReport", "merge_results", "write_history", "History",
    # Plugins: registering, the protocols, and what their methods are given or return.
    "register", "offers", "load_plugin", "check_plugin",
    "Basis", "Correction", "UpdateCriterion", "Penalty", "LineSearch", "Hessian", "Mechanism", "WarmStart",
    "Thresholds", "Trust", "Scaling", "Recovery", "Barrier", "InteriorPoint", "Solver", "Source", "Variation", "Traits",
    "Frame", "Point", "Iterate", "Subproblem", "Step", "Merit", "Move", "Method", "Run", "Outcome",
    "Evidence", "NoiseWatch", "Jacobian", "SimulatorOperator", "Secant", "Params", "HessianFunction",
    "CompactForm", "NewtonSystem", "Factorization", "NewtonSolve", "NullStep",
    "restore", "Stall", "Stop", "Unsuitable",
    "Vector", "Matrix", "Sparse", "Positive", "NonNegative", "Fraction", "Count",
]  # fmt: skip
