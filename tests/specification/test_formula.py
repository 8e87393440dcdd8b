import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_cq as cq
from bayes_cq.specification.parsing import parse_formula


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("y ~ 1", []),
        ("y~const(z)+x+ff(w, k=(7, 5), smooth='none')", ["const(z)", "x", "ff(w)"]),
        ("y ~ x * ff (w)", ["x", "ff(w)", "x:ff(w)"]),
        ("y ~ const(a + b:ff(w, k=6)) + C(g)", ["const(a)", "const(b:ff(w))", "C(g)"]),
        ("y ~ `a b` + ff(`t (°C)`) + é + class + a.b", ["a b", "ff(t (°C))", "é", "class", "a.b"]),
        ("y ~ x + (1|g) + (0 + x | g)", ["x", "re(g)", "x:re(g)"]),
        (
            "y ~ s(g, bs='re') + factor(h) + lf(w, cyclic=TRUE, k=c(6, 5))",
            ["re(g)", "C(h)", "ff(w)"],
        ),
        ("y ~ te(a, b, k=c(6, 5))", ["s(a)", "s(b)", "s(a):s(b)"]),
        (
            "log(y) ~ np.sqrt(x) + I(x**2) + z^-0.5 + s(log1p(`a b`))",
            ["sqrt(x)", "I(x^2)", "I(z^-0.5)", "s(log1p(a b))"],
        ),
        ("y ~ index(x + ff(w, k=6), k=(8, 8)) + c(z)", ["index(x + ff(w))", "const(z)"]),
        ("y ~ const + `const(`", ["const", "const("]),
    ],
)
def test_labels(formula, labels):
    assert [term.label for term in parse_formula(formula).terms] == ["Intercept", *labels]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "needs a response"),
        ("y ~ a | b", "needs a response"),
        ("y ~ x +", "Cannot read"),
        ("y ~ x - 1", "intercept cannot be removed"),
        ("y + z ~ x", "one column"),
        ("y ~ sin(x)", "Compute anything else as a column"),
        ("y ~ log(x + 2)", "one column"),
        ("y ~ (a + b)^2", "Powers"),
        ("y ~ poly(x, 2)", r"Write s\(x\)"),
        ("y ~ s(x, by=g)", r"s\(x\) \* g"),
        ("y ~ s(a, b)", r"s\(a\) \* s\(b\)"),
        ("y ~ s(x, bs='cr')", "one basis"),
        ("y ~ ff(log(w))", "only a numeric column"),
        ("y^-1 ~ x", "falls"),
        ("y ~ index(s(x) + z)", "sums columns"),
        ("y ~ g:index(x + z)", "stands alone"),
        ("y ~ ff(w, smoth='none')", "Did you mean 'smooth'"),
        ("y ~ ff(w, smooth='loess')", "smooth must be one of"),
        ("y ~ ff(w, k=2)", "from 4 to 200"),
        ("y ~ ff(w, k=(5, 5, 5))", r"sizes in \(t, y\)"),
        ("y ~ ff(w, k=n)", "must be a number"),
        ("y ~ x + const(x)", "overlap"),
        ("y ~ ff(w):ff(v)", "too many smooth factors"),
        ("y ~ y", "also a covariate"),
        ("y ~ ff(w, smooth='none') + x:ff(w, smooth='fpca')", "recovered once"),
    ],
)
def test_errors(formula, message):
    with pytest.raises(cq.FormulaError, match=message):
        cq.Model(formula)


@pytest.mark.parametrize("template", ["y ~ {}", "y ~ ff(w, k={})", "y ~ ff({})", "y ~ {{{}}}"])
def test_a_formula_never_runs_code(template, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(cq.FormulaError):
        cq.Model(template.format(f"open({str(marker)!r}, 'w')"))
    assert not marker.exists()


PIECES = [*"~+-*:/()`'\",=|.{}[]%0 1", "x", "y", "ff(", "const(", "C(", "s(", "k=", "é", "\n", "\0"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=15))
def test_any_text_parses_or_raises_our_error(text):
    with contextlib.suppress(cq.FormulaError):
        assert parse_formula(f"y ~ {text}").terms[0].label == "Intercept"
