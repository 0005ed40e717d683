import math
from itertools import product

import numpy as np
import pytest
from cases import advice, verdicts
from helpers import record
from scipy import stats

from rsqp_bench.analysis import selection
from rsqp_bench.analysis.paired import Tests as Paired
from rsqp_bench.analysis.profiles import data_profile, pairwise_profile, performance_profile
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.significance import holm, signed_rank_test
from rsqp_bench.analysis.summary import summarise
from rsqp_bench.records import failure
from rsqp_bench.report import advice as sentences
from rsqp_bench.report.comparison_tables import class_tables
from rsqp_bench.status import PAST_A_LIMIT

COST = "derivative_evaluations"


def results(**costs):
    return Results.of([record(f"P{i:03}", s, c) for s, row in costs.items() for i, c in enumerate(row)], list(costs))


def heights(curves, at):
    return {solver: curve.at(at).tolist() for solver, curve in curves.items()}


def compare(found, pairs, metric):
    return Paired(found, metric).compare(pairs)


def test_the_known_profile():
    profile = performance_profile(results(A=[3, 5, 8, None, None], B=[12, 2.5, 4, 0.1, None]), "seconds")
    assert heights(profile, [1, 2, 4]) == {"A": [0.2, 0.6, 0.6], "B": [0.6, 0.6, 0.8]}


def test_ties_all_win_and_a_cost_is_at_least_1():
    profile = performance_profile(results(A=[4, 0, 0, 0], B=[4, 0, 1, 3]), "iterations")
    assert heights(profile, [1, 3]) == {"A": [1, 1], "B": [0.75, 1]}


def test_failures_never_win_and_stay_in_the_denominator():
    profile = performance_profile(results(A=[1, None], B=[None, None]), "iterations")
    assert heights(profile, [1, np.inf]) == {"A": [0.5, 0.5], "B": [0, 0]}


def test_a_solver_that_reports_no_factorizations_is_not_in_their_profile():
    found = Results.of([record("P", "ours", factorizations=4), record("P", "peer")])
    assert heights(performance_profile(found, "factorizations"), [1]) == {"ours": [1]}


def test_data_and_pairwise_profiles():
    found = results(A=[1, 1], B=[2, 8], C=[4, None])
    assert heights(data_profile(found, COST), [2, 8]) == {"A": [1, 1], "B": [0.5, 1], "C": [0, 0.5]}
    assert heights(pairwise_profile(found, COST, "B", "C"), [1, 2]) == {"B": [1, 1], "C": [0, 0.5]}


def test_the_summary_averages_over_what_all_solved():
    a, b = summarise(results(A=[6, 15, 1], B=[6, 90, None]))
    assert (a.solved, b.solved, a.wins[COST], b.wins[COST], b.failures) == (3, 2, 3, 1, {"stalled": 1})
    assert (a.means[COST], b.means[COST]) == pytest.approx((10, 30))


def test_different_minima_are_flagged_and_can_be_left_out():
    runs = [
        record("P", "A", 5),
        record("P", "B", 10),
        record("Q", "A", 80, objective=-1.0),
        record("Q", "B", 10),
    ]
    assert Results.of(runs).different_minima.tolist() == [False, True]
    assert compare(Results.of(runs), [(0, 1)], COST).ratio == pytest.approx(2)
    assert compare(Results.of(runs, same_minimum=True), [(0, 1)], COST).ratio == pytest.approx(0.5)


def test_paired_tests_have_their_textbook_values():
    found = compare(results(A=[10] * 11, B=[11, 12, 13, 14, 15, 16] + [None] * 5), [(0, 1)], COST)
    assert (found.p_cost, found.p_solved, found.only_first) == (
        pytest.approx(2 / 2**6),
        pytest.approx(2 / 2**5),
        5,
    )
    np.testing.assert_allclose(holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])


def test_the_interval_is_over_problems_and_not_starts():
    costs = np.random.default_rng(0).integers(5, 60, 40).tolist()
    one = compare(results(A=costs, B=[20] * 40), [(0, 1)], COST)
    repeated = [
        record(f"P{i:03}", s, c, start=k)
        for i, a in enumerate(costs)
        for s, c in (("A", a), ("B", 20))
        for k in range(9)
    ]
    many = compare(Results.of(repeated), [(0, 1)], COST)
    assert (many.low, many.high, many.p_cost) == pytest.approx((one.low, one.high, one.p_cost))
    truth = stats.ttest_1samp(np.log(np.array(costs) / 20), 0).confidence_interval()
    assert (one.low, one.high) == pytest.approx(np.exp(truth))


def test_the_recommendation_claims_only_what_the_tests_support():
    noise = np.random.default_rng(0).integers(10, 30, (2, 40)).tolist()
    assert "no clear difference" in advice(results(A=noise[0], B=noise[1]))
    assert "no clear difference" in advice(results(A=[1, 1], B=[99, 99]))
    assert advice(results(A=[2 * c for c in noise[0]], B=noise[0])).startswith("Use B,")
    assert advice(results(cheap=[1] * 20 + [None] * 20, reliable=[50] * 40)).startswith("Use reliable,")


def test_effects_pool_the_pairs_that_differ_in_one_factor():
    levels = {"a": ("x", 1), "b": ("y", 1), "c": ("x", 2), "d": ("y", 2)}
    settings = {name: {"basis": {"use": b}, "penalty": {"use": "p", "rho": rho}} for name, (b, rho) in levels.items()}
    found, contrasts = (
        results(a=[10] * 3, b=[20] * 3, c=[30] * 3, d=[240] * 3),
        selection.contrasts(list(levels), settings),
    )
    effects = {key: compare(found, pairs, COST) for key, pairs in contrasts.items()}
    assert {key: effect.ratio for key, effect in effects.items()} == pytest.approx(
        {("basis", "y", "x"): math.sqrt(2 * 8), ("penalty.rho", "2", "1"): math.sqrt(3 * 12)}
    )


def test_classes():
    found = Results.of([record("P", "A", n=500, m=499, linear=True), record("Q", "A", n=8, m=1, linear=False)])
    assert {name: mask.tolist().index(True) for name, mask in selection.classes(found).items()} == {
        "n over 100": 0, "up to 2 degrees of freedom": 0, "linear constraints": 0,
        "n up to 10": 1, "3 to 10 degrees of freedom": 1, "nonlinear constraints": 1,
    }  # fmt: skip


@pytest.mark.parametrize("seed", range(8))
def test_the_signed_rank_test_is_exact_with_ties(seed):
    assert signed_rank_test(np.array([-1.0, 1, 1, 2, 2, 2, 2]))[0] == 0.0625
    sample = np.random.default_rng(seed).choice([-2.0, -1, 1, 2, 3], 9)
    ranks = stats.rankdata(abs(sample))
    sums = np.array(list(product((-1, 1), repeat=9))) @ ranks
    assert signed_rank_test(sample)[0] == pytest.approx(np.mean(abs(sums) >= abs(ranks @ np.sign(sample))))
    long = np.random.default_rng(seed).integers(-5, 7, 300).astype(float)
    assert signed_rank_test(long)[0] == pytest.approx(stats.wilcoxon(long, method="asymptotic").pvalue)


def test_sizes_and_close_variants_are_one_unit():
    names = ["ORTHREGD[NPTS=5]", "ORTHREGD[NPTS=9]", "ORTHRGDS", "HS100", "HS100LNP", "HS10", *"ABCD"]
    runs = [record(name, solver) for name in names for solver in "xy"]
    assert compare(Results.of(runs), [(0, 1)], COST).units == 7
    runs += [record(name, solver, family="A") for name in "EF" for solver in "xy"]
    assert compare(Results.of(runs), [(0, 1)], COST).units == 7


def test_twins_count_once_and_lookalikes_twice():
    prints = {"P": 1.0, "Q": 1.0, "R": 2.0}
    found = Results.of(
        [
            record(p, s, c, signature=[3.0], fingerprint=[x])
            for p, x in prints.items()
            for s, c in (("A", 5), ("B", None))
        ]
    )
    assert (found.twins, compare(found, [(0, 1)], COST).only_first) == ({"Q": "P"}, 2)


def test_the_variations_of_twins_are_one_family():
    prints = {"P": 1.0, "Q": 1.0, "P~permuted": 2.0, "Q~permuted": 3.0, "R": 4.0}
    found = Results.of([record(p, "A", signature=[3.0], fingerprint=[x]) for p, x in prints.items()])
    family = dict(zip(found.problems, found.family_of_case, strict=True))
    assert family["P~permuted"] == family["Q~permuted"] != family["R"]


def test_one_model_is_tested_over_its_starts():
    runs = [record("P", s, 10 if s == "A" or k < 10 else None, start=k) for k in range(30) for s in "AB"]
    text = advice(Results.of(runs))
    assert text.startswith("Use A,")
    assert "This is one model, so the advice holds for it alone." in text


def test_the_bins_fit_a_study_of_large_problems():
    sizes = [150, 180, 900, 1000, 20_000, 50_000]
    kinds = selection.classes(Results.of([record(f"P{i}", "A", n=n, m=n - 1) for i, n in enumerate(sizes)]))
    expected = {"n up to 200": 2, "n from 201 to 1000": 2, "n over 1000": 2}
    assert {name: mask.sum() for name, mask in kinds.items() if name.startswith("n ")} == expected


def test_a_kind_keeps_its_costs_where_one_solver_always_fails():
    costs = {"A": 10, "B": 30, "C": None}
    runs = [record("P", name, cost, tags=["slow"]) for name, cost in costs.items()]
    runs += [record("Q", name) for name in costs]
    rows = [row for row in class_tables(Results.of(runs), COST)[1].rows if row[0] == "tag slow"]
    assert [row[5] for row in rows] == pytest.approx([1, 3, math.nan], nan_ok=True)


def test_the_starts_that_the_advice_asks_for_are_just_enough():
    def advised(starts):
        costs = {"A": 5, "B": 50}
        return advice(
            Results.of([record(p, s, costs[s] + k, start=k) for p in "PQ" for s in costs for k in range(starts)])
        )

    assert "A came first and solved 4 of 4 cases; it would take 3 starts" in advised(2)
    assert advised(3).startswith("Use A,")


def test_the_advice_names_a_level_solver_that_solved_less():
    text = advice(results(a=[10, 11] * 10, b=[11, 10] * 9 + [None] * 2))
    assert text.startswith("Start with a, which solved 20 of 20 cases")
    assert "b solved the fewest, 18" in text


def test_it_does_so_too_where_that_solver_leads_by_being_cheaper():
    text = advice(results(a=[11] * 20, b=[10] * 18 + [None] * 2, c=[9, 12] * 9 + [10, None]))
    assert text.startswith("There is no clear difference between b and c, but b solved the fewest, 18, against 19.")


def test_a_kind_with_too_few_cases_has_no_leader():
    runs = [record(f"P{i}", s, c, n=3 if i else 500) for i in range(12) for s, c in (("A", 5), ("B", 50))]
    leaders = {row[0]: row[2] for row in class_tables(Results.of(runs), COST)[0].rows}
    assert (leaders["n up to 10"], leaders["n over 100"]) == ("A", None)


def test_the_advice_says_where_the_leader_loses():
    found = results(quick=[10] * 20 + [None] * 20, sure=[24] * 40)
    assert "It clearly solves more than quick, but takes more time than quick." in advice(found, "seconds")
    assert verdicts(found, "seconds") == {"quick": (pytest.approx(1 / 2.4), "Clearly solves fewer; clearly cheaper")}


def test_level_solvers_have_no_leader():
    found = results(a=[10, 11] * 10, b=[11, 10] * 10, c=[50] * 20)
    assert advice(found) == "There is no clear difference between a and b. Each clearly beats c."
    assert [line[:2] for line in selection.ranking(Paired(found, COST))] == [("a", 1), ("b", 1), ("c", 3)]


def test_a_solver_without_derivatives_wins_nothing_by_counting_them():
    runs = [record(f"P{i}", "bfgs", 20) for i in range(12)]
    found = Results.of(runs + [record(f"P{i}", "dfo", 500 if i else None, derivative_evaluations=0) for i in range(12)])
    assert "Use" not in advice(found)
    assert verdicts(found)["dfo"][1] == "Cannot be compared by this count"
    assert [line.wins[COST] for line in summarise(found)] == [12, 0]
    assert advice(found, "evaluations").startswith("Use bfgs,")


def test_a_solver_without_the_count_cannot_lead():
    runs = [record(f"P{i}", "peer") for i in range(12)]
    found = Results.of(runs + [record(f"P{i}", "ours", 9 if i else None, factorizations=3) for i in range(12)])
    assert verdicts(found, "factorizations")["peer"][1] == "Left out: no such count"


def test_a_kind_has_the_same_mean_as_the_whole():
    runs = [record(f"P{i}", "A", cost, n=n) for i, (cost, n) in enumerate([(2, 3), (38, 3), (None, 500)])]
    found = Results.of(runs)
    means = {row[0]: row[4] for row in class_tables(found, COST)[1].rows}
    assert means["n up to 10"] == summarise(found)[0].means[COST] == pytest.approx(math.sqrt(12 * 48) - 10)


def test_a_comparison_has_one_p_value_in_either_direction_and_beside_effects():
    tests = Paired(results(a=[10] * 9, b=range(11, 20), c=range(21, 30)), COST, pooled=[[(1, 0)], [(1, 0), (2, 0)]])
    assert tests.compare([(0, 1)]).p_cost == tests.compare([(1, 0)]).p_cost == 4 * 2 / 2**9


def test_evaluations_are_weighted_and_the_best_minima_counted():
    runs = [record("P", "A", 4, value_evaluations=7), record("P", "B", objective=-1.0)]
    runs += [record("Q", "A", objective=2.0, maximise=True), record("Q", "B", objective=3.0, maximise=True)]
    found = Results.of(runs, derivative_weight=2.5)
    assert found.costs("evaluations")[0, 0] == 17
    assert [line.best_minima for line in summarise(found)] == [0, 2]


def test_solvers_that_use_up_one_budget_are_level():
    assert "no clear difference" in advice(results(A=[1000] * 20, B=[1001] * 20))
    assert "no clear difference" not in advice(results(A=[1000] * 20, B=[1020] * 20))


def test_a_focus_is_corrected_over_its_own_comparisons_alone():
    found = results(mine=[10] * 12, **{f"other{i}": [10] * 3 + [None] * 9 for i in range(7)})
    assert Paired(found, COST).compare([(0, 1)]).p_solved == pytest.approx(28 * 2 / 2**9)
    tests = Paired(found, COST, focus="other3")
    assert tests.compare([(4, 0)]).p_solved == pytest.approx(7 * 2 / 2**9)
    assert {first for first, _ in selection.pairwise(tests, "other3")} == {"other3"}
    text = sentences.advice(tests, selection.recommend(tests))
    assert text == "other3, the focus of this report, solved 3 of 12 cases. It clearly solves fewer than mine."


@pytest.mark.parametrize(("worse", "is_clear"), [(3, False), (8, True)])
def test_better_minima_decide_the_advice_only_if_they_are_clear(worse, is_clear):
    runs = [record(f"P{i}", "quick", 5, objective=float(i < worse)) for i in range(12)]
    text = advice(Results.of(runs + [record(f"P{i}", "thorough", 50) for i in range(12)]))
    assert text.startswith("Use thorough" if is_clear else "Use quick")
    assert ("thorough reached the best value more often, on 12 cases against 9, though not" in text) != is_clear


@pytest.mark.parametrize("metric", ["iterations", "derivative_evaluations"])
def test_a_solver_without_derivatives_has_no_profile_in_counts_that_miss_its_work(metric):
    results = Results.of([record("P", "A", 10), record("P", "B", 2, derivative_evaluations=0)])
    assert list(data_profile(results, metric)) == list(performance_profile(results, metric)) == ["A"]


def test_a_solution_past_the_limit_is_no_false_claim():
    assert failure(record("P", "A", None, status="converged", reason=PAST_A_LIMIT)) == "iteration_limit"
