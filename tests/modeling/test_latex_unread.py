"""No part of a text is dropped in silence: it is read, or named in a warning or an error."""

import pytest

from fracepi import ModelError
from fracepi.modeling.latex_input import draft_from_latex

DECAY = r"$\dot S = -k S - m$ with "


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (DECAY + r"$k, m = \mu, \gamma$", ["k = mu", "m = gamma"]),
        (DECAY + "$k, m, S(0) = 1, -2, 990$", ["k = 1, m = -2, initial.S = 990"]),
        (DECAY + "$(k, m) = 10, 20$", ["k = 10, m = 20"]),
        (DECAY + r"$k = 2, \quad -1 \le u \le 1$", ["k = 2"]),
        (DECAY + r"$k = 1/70 \approx 0.014$", ["k = 1/70"]),
        ("dS/dt = -k S - m\nk = 2\n- m is the rate", ["k = 2"]),
        (DECAY + "$k = 5$ per cent", ["k = 5/100"]),
        (DECAY + r"$k = 2.5 \text{ million people}$", ["k = 2.5*1000000"]),
        (DECAY + r"$m = e^{-k(t - c)}$, $k = a + b$", ["k = a + b", "m = exp(-k*(t - c))"]),
        (DECAY + r"$m = k(t - c)$, $k = a S$", ["k = a*S", "m = k(t - c)"]),
        (
            DECAY + r"$k = a \begin{cases} b & t < 1 \\ c & t \ge 1 \end{cases}$",
            ["k = a*(b*pulse(0, 1) + c*step(1))"],
        ),
        (DECAY + r"\iffalse $k = 3$ \fi \begin{comment} $m = 9$ \end{comment}", []),
        (DECAY + r"$S, I$ as classes, $k, m > 0$, $S(0) \ge 0$, $0 \le t \le T$. Figure 2 has", []),
        (r"\dot S = -k S - m \quad \forall t, \quad S \ge 0, \quad 0 < a \le 1", []),
    ],
)
def test_what_can_be_read_is_read_whole(text, lines):
    draft = draft_from_latex(text)
    assert (draft.understood, draft.warnings) == (("dS/dt = -k*S - m", *lines), ())


def test_an_archive_may_make_a_document_of_each_formula():
    document = r"\documentclass{minimal} \pagestyle{empty} \begin{document}$$%s$$\end{document}"
    formulas = (r"\dot S = -k S", r"\dot I = k S", "k = a + b")
    text = " and ".join(document % each for each in formulas) + " $a = 1$"
    assert draft_from_latex(text).understood == ("dS/dt = -k*S", "dI/dt = k*S", "k = a + b")


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (r"\dot S = -b\,\,\mathrm{SS}", "-b*S*S"),
        ("dS/dt = a\n - S xyvz", "a - S*x*y*v*z"),
        (
            r"\dot S = a - \begin{cases} k & t < 1 \\ m & \text{otherwise} \end{cases}",
            "a - (k*pulse(0, 1) + m*(1 - pulse(0, 1)))",
        ),
    ],
)
def test_an_equation_is_read_to_its_end(text, right):
    assert draft_from_latex(text).understood == (f"dS/dt = {right}",)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (r"\dot S = -\beta,S,I", "'S,I'"),  # Markdown takes the backslash from \,
        (r"\dot S = -\beta; S", "'S'"),
        (r"\dot S = -k \\ k = a \\ S", "'S'"),
        (r"\dot S = -k \text{contact rate} S", "'S'"),
        (r"\dot S = -k \qquad (S)", "'(S)'"),
        (r"\dot S = -k S \text{ if } S > S_c", "'S>S_{c}'"),
        (r"\dot S = -k \text{ if } S > 0", "'S>0'"),
        (r"\dot S_i = \sum_j S_j, \quad j \ne i, \quad i, j = 1, 2", "'j≠i'"),
        (r"\dot S_k = -k S_k, \quad k = 1, 2", "not as the index"),
        (r"\dot S = -b^1 S - b^2", "read as a power"),
        ("${}^C D^a S = -a S$ with $a = 0.9$", "The text's value of a"),
        (DECAY + "$k, m = 0.5$", "'k,m=0.5'"),
        (DECAY + "$k = 0.5$ for $t < 20$", "'t<20'"),
        (DECAY + r"$k = 0.5\ t > 20$", "where the value ends"),
        (DECAY + r"$0 < k = 0.9 \le 1$", "'0<k=0.9≤1'"),
        (DECAY + "a change. For $t < 20$, $k = 0.5$", "'t<20'"),
        (r"If $S > c$ then $\dot S = -k$", "'S>c'"),
        (r"\dot S = -k, \quad t > 0, \quad S > c", "'S>c'"),
        (DECAY + "$k = m N = 10$", "'10'"),
        (DECAY + "$k = 0.7$, $0.8$ and $0.9$", "'0.8'"),
        (DECAY + "$k = 0.1$ to 0.5", "'0.5'"),
        (DECAY + r"$k = 5 \text{ per 1000}$", "'1000'"),
        (DECAY + r"$k = 0.3\ (0.2-0.4)$", "a range"),
        (DECAY + "$k = 1/14 - 1/7$", "a range"),
    ],
)
def test_what_is_not_read_is_named(text, named):
    assert any(named in warning for warning in draft_from_latex(text).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DECAY + "$k = 0.1, -0.2$", "Give one value"),
        (DECAY + "$k = 20$% of all", "starts a comment"),
        (DECAY + "$k = 1·25$", "decimal point"),
        (DECAY + r"$k = 0{\cdot}25$", "decimal point"),
        (DECAY + r"$k = 2\frac{1}{2}$", "mixed number"),
        (DECAY + "$k = 5.10^{-3}$", "point a product"),
        (DECAY + r"$k = \exp^{-a t} b$", "form of exp"),
        (r"\dot S_i = \sum_{\underset{j \ne i}{j = 1}}^2 S_j, i = 1, 2", "condition on a sum"),
        (DECAY + r"$k = \sin t \cos t$", "brackets around"),
        (DECAY + r"$k = \begin{cases} 1 & t < 1 \\ 2 & t < 2 \\ 3 \end{cases}$", "overlap"),
        (r"dS/dt = a - $\beta$ S", "continues the equation"),
        (r"\dot I_1 = 1 \\ \dots \\ \dot I_n = I_{n-1}", "continues the equation"),
    ],
)
def test_what_would_be_misread_is_refused(text, message):
    with pytest.raises(ModelError, match=message):
        draft_from_latex(text)
