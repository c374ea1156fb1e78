"""Small models of each kind of fault that the hunt has found, with answers worked by hand."""

from fractions import Fraction

import numpy as np
import pytest

import fracepi
from fracepi.analysis.proofs.region import Domain, Total
from fracepi.analysis.rates.system import System
from fracepi.analysis.steady_states.equilibria import equilibria_of
from hunt.stratified import generate_stratified


def model_of(flows, initial, infected="I", rest=""):
    names = ", ".join(f'"{name}"' for name in infected.split())
    arrows = ", ".join(f'"{flow}"' for flow in flows.split("; "))
    head = f"format = 1\nuntil = 100\ninfected = [{names}]\nflows = [{arrows}]\n"
    return fracepi.loads(f"{head}initial = {{ {initial} }}\n{rest}")


def test_the_susceptible_are_not_taken_for_the_recovered_of_a_protected_class():
    model = model_of("S -> I: S*I; V -> I: 0.2*V*I; I -> S: 0.1*I", "S = 0.6, V = 0.4, I = 0")
    assert fracepi.r0(model).value == pytest.approx((0.6 + 0.2 * 0.4) / 0.1)


@pytest.mark.parametrize("order", [1, 0.7])
def test_a_tally_makes_up_the_head_count(order):
    flows = "S -> I: 0.001*S*I; I -> R: 0.1*I; S -> R: 0.01*S; X -> I: 0.001*X*I"
    model = model_of(flows, "S = 600, X = 390, I = 10, R = 0").with_values({"order": order})
    (found,) = fracepi.equilibria(model)
    assert sum(found.state.values()) == pytest.approx(1000, rel=1e-12)


def test_a_remainder_of_a_count_bounds_the_population():
    flows = "-> I: b*I*(N - I - R); I -> R: 0.1*I"
    model = model_of(flows, "I = 10, R = 0", rest="parameters = { b = 3e-4, N = 1000 }")
    found = fracepi.well_posedness(model)
    assert (found.positivity, str(found.bounds[0])) == ("proved", "I + R ≤ N = 1000")


def test_logistic_growth_from_half_its_capacity():
    flows = "-> S: 0.5*S; S ->: 0.25*S*S; S -> I: S*I; I ->: I"
    assert fracepi.r0(model_of(flows, "S = 1, I = 0")).value == pytest.approx(2)


def test_those_who_start_in_a_stage_that_is_switched_off_count_as_susceptible():
    flows = "S -> I: S*I; I -> S: 0.5*I; I -> Q: 0*I; Q -> S: Q"
    model = model_of(flows, "S = 0.7, I = 0.1, Q = 0.2", "I Q")
    assert fracepi.r0(model).value == pytest.approx(2)


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ("-> I: b*I*(1 - I - R); R -> I: 0.1*b*I*R", 2),
        ("-> I: I*(1 - I - R)/(1 + 0.25*(1 - I - R))", 1.6),
        ("-> I: B*(1 - I - R); -> B: I; -> B: 0.5*B*(1 - B/9)", 4),
    ],
    ids=["reinfection", "crowding", "a growing reservoir"],
)
def test_r0_where_the_susceptible_are_a_remainder(flows, expected):
    flows += "; I -> R: 0.5*I; B ->: B"
    model = model_of(flows, "I = 0.1, R = 0, B = 0", "I B", "parameters.b = 1")
    assert fracepi.r0(model).value == pytest.approx(expected)


def test_no_equilibrium_has_fewer_than_no_susceptibles():
    flows = "-> I: 0.5*I*S/(1 + 2*S); I -> R: 0.3*I; R ->: 0.01*R"
    model = model_of(flows, "I = 0.01, R = 0", rest='definitions = { S = "1 - I - R" }')
    # I' = 0 also where S/(1 + 2 S) = 0.6, which is at S = -3.
    assert [each.kind for each in fracepi.equilibria(model)] == ["disease-free"]


def test_a_remainder_may_span_compartments_that_no_flow_joins():
    flows = "-> I: 0.5*I*S; I -> R: 0.1*I; -> V: 0.03*S"
    model = model_of(flows, "I = 0.01, R = 0, V = 0.1", rest='definitions.S = "1 - I - R - V"')
    found = fracepi.well_posedness(model)
    assert (found.positivity, [bound.limit for bound in found.bounds]) == ("proved", [1])


@pytest.mark.parametrize(("deaths", "codes"), [(0.5, ["tolerance"]), (0.01, [])])
def test_a_total_that_rounding_errors_carry_off_is_told(deaths, codes):
    # (S + I)' = (d I - mu)(S + I - 1), so 1 repels where d I passes mu.
    # The seasons keep the steps short: long ones would damp the error, and hold the total.
    flows = "-> S: mu + d*I*S; S -> I: (2 + sin(t))*S*I; S ->: mu*S; I ->: (mu + d)*I; -> I: d*I^2"
    model = model_of(flows, "S = 0.9, I = 0.1", rest=f"parameters = {{ mu = 0.1, d = {deaths} }}")
    run = fracepi.simulate(model, until=70 if codes else 700, rtol=1e-10)
    assert {warning.code for warning in run.warnings} == {*codes}
    assert (abs(run["S + I"][-1] - 1) > 1e-9) == bool(codes)


def test_positivity_is_not_refuted_by_more_people_than_there_are():
    flows = "-> I: 0.5*I*S; I -> R: 0.1*I; -> V: 0.03*S"
    model = model_of(flows, "I = 0.01, R = 0, V = 0.1", rest='definitions.S = "1 - I - R - V"')
    assert fracepi.well_posedness(model.with_values({"order.I": 0.7})).positivity != "refuted"


def test_samples_reach_the_whole_of_a_remainder():
    # I' = I (0.2 (1 - I/N) - 0.03) - 0.3 min(I, 3000) is 2,400 at I = 30,000.
    flows = "-> I: 0.2*I*(N - I)/N; I ->: 0.03*I + 0.3*min(I, 3000)"
    model = model_of(flows, "I = 1", rest="parameters.N = 1e5")
    assert fracepi.check_lyapunov(model, "I").verdict == "refuted"


def test_a_reservoirs_own_growth_is_no_infection_when_rates_are_powered():
    flows = "S -> I: b^a*S*B; I -> S: g^a*I; -> B: I + r^a*B*(1 - B); B ->: B"
    rest = 'parameters = { b = 4, g = 0.25, r = 0.25, a = 0.5 }\nmemory.order = "a"'
    model = model_of(flows, "S = 1, I = 0, B = 0", "I B", rest)
    assert fracepi.r0(model).value == pytest.approx(2 / 0.5 / (1 - 0.5))


def test_an_outbreak_in_a_second_group_is_seen():
    # Group b is vaccinated too late, and has R = 5 at the start.
    flows = "Sa -> Ia: 0.05*Sa*Ia; Ia -> Sa: 0.1*Ia; Sb -> Ib: 0.5*Sb*Ib; Ib ->: 0.1*Ib; "
    flows += "-> Sb: 1e-5; Sb ->: 1e-3*Sb"
    found = fracepi.r0(model_of(flows, "Sa = 1, Ia = 1e-3, Sb = 1, Ib = 1e-3", "Ia Ib"))
    assert found.value < 1
    assert "there is an outbreak: Ib rises" in found.summary()


def test_deaths_by_crowding_are_not_infections_averted():
    model = fracepi.loads("""
        format = 1
        infected = ["I"]
        initial = { S = 0.9, I = 0.1 }
        parameters = { r = 0.2, b = 1, g = 0.3 }
        equations = { S = "r*S + r*I - r*S*S - r*S*I - b*S*I", I = "b*S*I - g*I - r*S*I - r*I*I" }
    """)
    assert fracepi.r0(model).value == pytest.approx(1 / (0.3 + 0.2))


def test_those_who_leave_without_infection_stay_in_the_head_count():
    flows = "S -> I: S*I; I -> R: 0.2*I; I -> D: 0.01*I; S -> V: 0.1*S"
    (found,) = fracepi.equilibria(model_of(flows, "S = 0.9, I = 0.1, R = 0, V = 0, D = 0"))
    assert found.state == pytest.approx({"S": 0, "I": 0, "R": 0, "V": 1, "D": 0})


def test_an_endemic_state_is_found_beyond_a_kink_that_nearly_has_one():
    flows = (
        "-> S: 10.05; S -> V: 0.00093*S; S -> E: b*I*S; V -> E: 0.4*b*I*V; E -> I: 0.91*E; "
        "I -> R: 0.064*I + 0.073*min(I, 12000); R -> S: 0.04*R; R -> I: 0.015*R; "
    ) + "; ".join(f"{name} ->: 6.7e-5*{name}" for name in "SEIRV")
    initial = "S = 149790, E = 0, I = 210, R = 0, V = 0"
    model = model_of(flows, initial, "E I R", rest="parameters = { b = 1.56e-6 }")
    # Where a long run in SciPy ends.
    assert fracepi.equilibria(model)[-1].state["I"] == pytest.approx(41985.69, rel=1e-6)


def test_an_endemic_state_is_found_where_every_descent_gets_stuck():
    other = "0.6*(6.497e-4*I/(1 + I/1e6) + 1.6206e-3*J/(1 + J/1e6))"
    flows = (
        "-> S: 29200; S -> V: 1.095*S; I -> S: 182.5*I; "
        "S -> I: (1.29575e-3*I/(1 + I/1e6) + 9.709e-4*J*(1 + J/1e6))*S; "
        "-> T: 29200; T -> W: 1.095*T; W -> T: 7.3*W; J -> T: 182.5*J; "
        f"T -> J: {other}*T; W -> J: 0.6*{other}*W; "
    ) + "; ".join(f"{name} ->: 0.0292*{name}" for name in "SIVTJW")
    model = model_of(flows, "S = 1199760, I = 240, V = 0, T = 6e5, J = 0, W = 0", "I J")
    # Where a long run in SciPy ends.
    found = equilibria_of(System(model), prove=False)
    assert found[-1].state["J"] == pytest.approx(715813.4, rel=1e-6)


@pytest.mark.parametrize(("period", "stable"), [(0.9, True), (1.1, False)])
def test_a_fixed_infectious_period_has_its_threshold(period, stable):
    # s = 1 - exp(-s tau) has a positive root once tau passes 1.
    model = model_of(f"S -> I: S*I; I -> S: S(t - {period})*I(t - {period})", "S = 1, I = 0")
    assert fracepi.equilibria(model)[0].stable is stable


def test_a_few_cases_are_added_where_latency_has_a_fixed_length():
    flows = "S -> E: 2*S*I; E -> I: 2*S(t - 2)*I(t - 2); I -> S: I"
    found = fracepi.analyze(model_of(flows, "S = 1, E = 0, I = 0", "E I")).long_run
    # S = 1/2, and E = 2 I are in transit.
    assert found.own.limit == pytest.approx({"S": 1 / 2, "E": 1 / 3, "I": 1 / 6}, rel=1e-3)


@pytest.mark.parametrize("last", ["S", "R"])
def test_a_latent_stage_of_fixed_length_need_not_be_listed_as_infected(last):
    flows = f"S -> E: F; E -> I: F(t - 2); I -> {last}: I; R -> S: 0.1*R"
    rest = 'definitions.F = "2*S*I/(S + E + I + R)"'
    found = fracepi.r0(model_of(flows, "S = 90, E = 5, I = 5, R = 0", rest=rest))
    assert (found.value, found.disease_free["S"]) == pytest.approx((2, 100))


def test_a_stage_of_fixed_length_in_equations_belongs_to_the_population():
    found = fracepi.analyze(
        fracepi.loads("""
        format = 1
        infected = ["I"]
        initial = { S = 0.8, I = 0.1, R = 0.1 }
        equations = { S = "I(t - 1) - 2*S*I", I = "2*S*I - I", R = "I - I(t - 1)" }
    """)
    )
    assert found.r0.value == pytest.approx(2)
    # S = 1/2, and R = I are in transit.
    assert "settles at 0.25 infected (25% of the total)" in found.long_run.summary()


def test_a_run_that_circles_is_explained_by_the_state_in_the_middle():
    model = model_of("S -> I: S*I; I -> R: I*R; R -> S: R*S", "S = 0.5, I = 0.3, R = 0.2")
    assert "endemic state, with 0.3333 infected" in fracepi.analyze(model).long_run.summary()


@pytest.mark.filterwarnings("error")
def test_an_empty_group_lies_within_a_large_bound():
    domain = Domain(totals=(Total((0, 1), Fraction(10**9), None),))
    assert domain.holds(np.zeros(2))


def test_no_state_is_listed_that_leaves_fewer_than_none_in_transit():
    # V = S - S(0) at rest, which is -0.49 where S = 1/2.
    flows = "S -> I: 2*S*I; I -> S: I; S -> V: 0.1*S; V -> S: 0.1*S(t - 10)"
    found = fracepi.equilibria(model_of(flows, "S = 0.99, I = 0.01, V = 0"))
    assert [each.kind for each in found] == ["disease-free"]


def test_a_count_of_cases_is_no_part_of_the_head_count():
    flows = "S -> I: 0.5*S*I; I -> R: I; S -> V: 0.1*S; -> C: 0.5*S*I"
    (found,) = fracepi.equilibria(model_of(flows, "S = 0.9, I = 0.1, R = 0, V = 0, C = 0"))
    assert found.state == pytest.approx({"S": 0, "I": 0, "R": 0, "V": 1, "C": 0})


def test_a_state_with_infection_in_only_some_strata_is_found():
    # 3 infects 2 and 1, and 2 infects 1. Each can sustain the infection alone.
    model = fracepi.loads(generate_stratified(40064).text)
    found = equilibria_of(System(model), prove=False)
    assert [sum(each.state[f"I[{k}]"] > 0 for k in "123") for each in found] == [0, 1, 2, 3]
    assert found[2].state["I[2]"] == pytest.approx(3.514439e8, rel=1e-6)  # from SciPy
