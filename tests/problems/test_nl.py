"""The .nl reader, against Pyomo's own evaluation and against damaged files."""

import io
import math
import struct

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.repn.plugins.nl_writer import NLWriter

import rsqp_bench as rb

# Each keeps its argument inside its domain and its value moderate.
UNARY = [
    pyo.sin, pyo.cos, pyo.tanh, pyo.atan, pyo.asinh, abs, lambda a: -a, lambda a: a**2, lambda a: 2 ** pyo.sin(a),
    *(lambda a, f=f: f(0.9 * pyo.sin(a)) for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh)),
    *(lambda a, f=f: f(0.9 * pyo.cos(a)) for f in (pyo.asin, pyo.acos, pyo.atanh)),
    *(lambda a, f=f: f(2 + a * a) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)),
    lambda a: pyo.floor(a + 0.123), lambda a: pyo.ceil(a + 0.123),
]  # fmt: skip
BINARY = [
    lambda a, b: a + b, lambda a, b: a - 3 * b, lambda a, b: a * b, lambda a, b: a / (1 + b * b),
    lambda a, b: (1 + a * a) ** pyo.sin(b), lambda a, b: a + b + a * b + 1,
    lambda a, b: pyo.Expr_if(IF=a <= 0.3, THEN=a * b, ELSE=b),
]  # fmt: skip

HEADER = """{}3 1 1 0\t# by hand
 2 1 1 0 0
 1 1
 0 0
 2 2 2
 0 0 1 1
 0 0 0 0 0
 2 2
 0 0
 1 0 0 0 0
"""
# max 3·v2 + x₁ with v2 = 2x₀ + x₀x₁, subject to 1 ≤ sin v2 + 4x₁ ≤ 7, x₀ ≥ −1 and x₁ ≤ 5.
BODY = [
    ("S", 4, 1, "scaling_factor"), ("", 0, 2.5), ("V", 2, 1, 0), ("", 0, 2.0), ("o", 2), ("v", 0), ("v", 1),
    ("C", 0), ("o", 41), ("v", 2), ("O", 0, 1), ("o", 2), ("n", 3.0), ("v", 2),
    ("d", 1), ("", 0, 0.0), ("x", 2), ("", 0, 0.5), ("", 1, 1.5),
    ("r",), ("0", 1.0, 7.0), ("b",), ("2", -1.0), ("1", 5.0),
    ("k", 1), ("", 1), ("J", 0, 2), ("", 0, 0.0), ("", 1, 4.0), ("G", 0, 2), ("", 0, 0.0), ("", 1, 1.0),
]  # fmt: skip
TEXT = HEADER.format("g") + "".join(
    f"{key}{' ' * key.isdigit()}{' '.join(map(str, fields))}\n" for key, *fields in BODY
)


def packed(field):
    if isinstance(field, str):
        return packed(len(field)) + field.encode()
    return struct.pack("<d" if isinstance(field, float) else "<i", field)


BINARY_FILE = HEADER.format("b").encode() + b"".join(key.encode() + b"".join(map(packed, rest)) for key, *rest in BODY)


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (path := tmp_path / "model.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        return rb.Problem.from_nl(path, **options)

    return from_content


def written(model):
    stream = io.StringIO()
    NLWriter().write(model, stream, linear_presolve=False)
    return stream.getvalue()


def random_expression(random, leaves, depth):
    if depth == 0:
        return leaves[random.integers(len(leaves))] * round(random.uniform(0.5, 1.5), 2)
    if random.random() < 0.5:
        return UNARY[random.integers(len(UNARY))](random_expression(random, leaves, depth - 1))
    return BINARY[random.integers(len(BINARY))](*(random_expression(random, leaves, depth - 1) for _ in range(2)))


@pytest.mark.parametrize("seed", range(12))
def test_random_expressions_have_pyomos_values(seed):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), initialize=lambda *_: random.normal())
    model.shared = pyo.Expression(range(2), rule=lambda m, i: m.x[i] + random_expression(random, list(m.x.values()), 2))
    leaves = [*model.x.values(), *model.shared.values()]
    model.c = pyo.Constraint(range(8), rule=lambda m, i: random_expression(random, leaves, 4) + m.x[i % 4] == i)
    model.f = pyo.Objective(expr=random_expression(random, leaves, 4) + 2.5)
    problem = rb.Problem.from_pyomo(model)
    for x in random.normal(size=(3, problem.n)):
        for name, value in zip(problem.variable_names, x, strict=True):
            model.find_component(name).value = value
        rows = [model.find_component(name) for name in problem.constraint_names]
        expected = [pyo.value(model.f), *(pyo.value(row.body - row.upper) for row in rows)]
        np.testing.assert_allclose(np.append(*problem.values(x)), expected, rtol=1e-10, atol=1e-10)
    assert rb.check_derivatives(problem, x)


@pytest.mark.parametrize(
    "content",
    [TEXT, TEXT.replace("\n", "\r\n"), TEXT.replace("\n", "\r"), TEXT.replace("\n", "\t# é 1 2\n"), BINARY_FILE],
    ids=["text", "CRLF", "CR", "comments", "binary"],
)
def test_a_worked_file(read, content):
    problem = read(content)
    (f, c), (g, jacobian) = problem.values(problem.x0), problem.derivatives(problem.x0)
    assert (problem.maximise, f, c.tolist(), g.tolist()) == (True, -6.75, [math.sin(1.75) + 6], [-10.5, -2.5])
    np.testing.assert_allclose(jacobian.toarray(), [[3.5 * math.cos(1.75), 0.5 * math.cos(1.75) + 4]])
    np.testing.assert_array_equal([*problem.bounds], [[-1, -np.inf], [np.inf, 5]])
    np.testing.assert_array_equal([*problem.constraint_bounds], [[1], [7]])


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("o11 3 v0 v1 n1", 0.5), ("o12 2 v0 v1", 1.5), ("o48 v0 v1", math.atan2(0.5, 1.5)),
        ("o4 n7 v1", 1), ("o6 v0 v1", 0), ("o55 n-7 v1", -4), ("o57 o2 v1 n0.77 n1", 1.2),
        ("o58 o2 v1 n0.77 n1", 1.1), ("o77 v1", 2.25), ("o76 v1 n3", 3.375),
        ("o35 o21 o29 v1 v0 o34 o24 v0 v1 s4 l5", 4), ("o64 2 n-1 n1 n3 v1", 0.5),
    ],
)  # fmt: skip
def test_operators_that_only_ampl_and_jump_write(read, expression, value):
    problem = read(TEXT.replace("o41\nv2\n", expression.replace(" ", "\n") + "\n"))
    assert problem.values(problem.x0)[1] == pytest.approx([value + 6])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 0 0 0 0 0\n", " 0 1 0 0 0\n", "integer or binary"),
        (" 0 0 1 1\n", " 0 1 1 1\n", "external functions"),
        ("0 1.0 7.0", "5 1 1", "complementarity"),
        (" 2 1 1 0 0", " 9999999999 1 1 0 0", "past the limit of 5,000,000"),
        ("o41\n", "o41\n" * 10_001, "limit of 10,000 levels"),
        ("o41\n", "o99\n", "o99 is not supported"),
        ("scaling_factor", "sosno", "special ordered sets"),
        ("o41\nv2", "o41\nv3", "v3 is not defined"),
        ("g3", "x3", "not a .nl file"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(read, old, new, message):
    with pytest.raises(rb.InputError, match=message):
        read(TEXT.replace(old, new))


def test_what_pyomo_can_state_and_we_cannot_solve_is_refused(read):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=3)
    model.first, model.second = pyo.Objective(expr=model.x**2), pyo.Objective(expr=model.y**3)
    for load in (lambda: rb.Problem.from_pyomo(model), lambda: read(written(model))):
        with pytest.raises(rb.InputError, match=r"has 2 (active )?objectives"):
            load()
    assert [(p := read(written(model), objective=i)).values(p.x0)[0] for i in (0, 1)] == [4, 27]
    model.first.deactivate()
    model.both = pyo.Constraint(expr=model.x * model.y <= 9)
    model.pair = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    with pytest.raises(rb.InputError, match="omplementarity"):
        rb.Problem.from_pyomo(model)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with pytest.raises(rb.InputError, match="complementarity"):
        rb.Problem.from_pyomo(model)


@pytest.mark.parametrize("content", [TEXT.encode(), BINARY_FILE], ids=["text", "binary"])
def test_a_truncated_file_is_never_another_problem(read, content):
    for length in range(len(content)):
        with pytest.raises(rb.InputError):
            read(content[:length])


@pytest.mark.parametrize("content", [TEXT.encode(), BINARY_FILE], ids=["text", "binary"])
def test_a_damaged_file_is_read_or_refused(read, content):
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        at, noise = (
            random.integers(len(content)),
            bytes(random.choice(list(b"0129-.eov \n\0\xff"), random.integers(3)).tolist()),
        )
        try:
            problem = read(content[:at] + noise + content[at + random.integers(3) :])
        except rb.InputError:
            refused += 1
        else:
            assert problem.derivatives(problem.x0)[1].shape == (problem.m, problem.n)
    assert 100 < refused < 300
