import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from fracepi import ModelError
from fracepi.analysis.plain_text import formula_text
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import evaluate
from fracepi.modeling.parser import parse
from fracepi.modeling.symbolic import to_sympy
from fracepi.modeling.text import to_text
from fracepi.modeling.typesetting.from_sympy import tree_of
from fracepi.modeling.typesetting.latex import to_latex

SCOPE = {"beta": 2.0, "β": 5.0, "S": 3.0, "I": 4.0, "lambda": 7.0, "E": 0.5, "t": 1.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-S^2", -9),
        ("beta^S^beta", 512),
        ("beta**-1", 0.5),
        ("I/beta/beta", 1),
        ("I/beta*S", 6),
        ("I - S - 1", 0),
        ("lambda*E + β", 8.5),
        ("1e3 + .5 + 2.E-1", 1000.7),
        ("I − beta × S · E", 1),
        ("[S + 1]*(I - 1)", 12),
        ("cos(pi*t)", -1),
        ("step(1) + 2*pulse(0, 1) + 4*pulse(1, 2)", 5),
        ("max(S, I, 1) - min(S, I)", 1),
    ],
)
def test_values(text, value):
    tree = parse(text, SCOPE)
    assert evaluate(tree, SCOPE) == pytest.approx(value)
    (formula,) = to_sympy(Dynamics(parameters=(), definitions={}, equations={}), [tree])
    assert float(formula.subs({sympy.Symbol(k): v for k, v in SCOPE.items()})) == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    ("text", "message", "column"),
    [
        ("S*bta", "Did you mean 'beta'", 2),
        ("beta S I", "Did you mean 'beta*S'", 5),
        ("βSI", "Did you mean 'β*S*I'", 0),
        ("2S", "Did you mean '2*S'", 1),
        ("beta*(S + I", "never closed", 5),
        ("S + I)", "closes nothing", 5),
        ("S +", "the expression ends", 3),
        ("S(t)", "without '(t)'", 1),
        ("ln(S)", "Did you mean 'log'", 0),
        ("0,5*S", "decimals with a point", 1),
        ("S²", "S^2", 1),
        ("pulse(1)", "takes 2", 0),
        ("S.real", "Unexpected '.'", 1),
        ("__import__('os')", "Unknown name", 0),
    ],
)
def test_errors_point_at_the_place(text, message, column):
    with pytest.raises(ModelError) as caught:
        parse(text, SCOPE)
    explanation, _, caret = str(caught.value).split("\n")
    assert message in explanation
    assert caret.index("^") - 4 == column


@pytest.mark.parametrize(
    "text", ["9^9^9^9", "S^(10^9)", "1e999", "1/0", "(" * 10_000, "-" * 10_000 + "S", "S+" * 10**6]
)
def test_what_is_too_large_is_refused(text):
    with pytest.raises(ModelError, match=r"limit|too large|nested|divides by zero"):
        parse(text, SCOPE)


PIECES = [*SCOPE, *"+-*/^(),.[] 0129e_'\"\\\n\0−×", "**", "->", "exp(", "min(", "step(", "1e308"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, SCOPE)
    except ModelError as error:
        assert str(error)
    else:
        assert to_latex(tree).count("{") == to_latex(tree).count("}")


EXPRESSIONS = st.recursive(
    st.sampled_from(["S", "I", "beta", "E"]),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts)
        | st.builds("-{}".format, parts)
        | st.builds("({})**2".format, parts)
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_parsing_and_printing_agree_with_python(text):
    try:
        expected = eval(text, dict(SCOPE))
    except ZeroDivisionError:
        return
    printed = to_text(parse(text, SCOPE))
    assert math.isclose(evaluate(parse(printed, SCOPE), SCOPE), expected, abs_tol=1e-9)


def test_a_raised_decimal_point_is_no_product_with_zero():
    with pytest.raises(ModelError, match="decimal point"):
        parse("0·25*S", SCOPE)


def test_a_product_does_not_print_as_a_mixed_number():
    assert to_latex(parse("2*(1/2)")) == r"2\cdot \frac{1}{2}"


@pytest.mark.parametrize(
    ("formula", "printed"),
    [
        ("b/(m + 8731946217/10**10)", "b/(m + 0.8731946217)"),
        ("10**10*b/(10**10*m + 8731946217)", "b/(m + 0.8731946217)"),
        ("(10**10*m + 8731946217)/(10**10*b)", "(m + 0.8731946217)/b"),
        ("8731946217*b/(10**10*m)", "0.8731946217*b/m"),
        ("b/(2*m) + 1000000*m + 1/7", "b/(2*m) + 1000000*m + 1/7"),
    ],
)
def test_a_long_decimal_prints_as_one(formula, printed):
    assert formula_text(sympy.sympify(formula)) == printed
    typeset = to_latex(tree_of(sympy.sympify(formula)))
    assert ("0.873195" in typeset) == ("0.873" in printed)
