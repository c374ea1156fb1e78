import pytest

import fracepi

MODEL = fracepi.loads("""
    format = 1
    until = 10
    flows = ["S -> I: β₀^α * S * I", "I -> S: γ^α * I"]
    initial = { S = 0.9, I = 0.1 }
    parameters = { "β₀" = 0.5, γ = 0.2, α = 0.9 }
    memory = { order = 0.9 }
""")


@pytest.mark.parametrize(
    ("values", "warns"), [({"order": 0.7}, True), ({"order": 0.7, "α": 0.7}, False), ({}, False)]
)
def test_a_power_that_parts_from_the_order_is_told(values, warns):
    assert ("does not follow" in str(fracepi.simulate(MODEL.with_values(values)).warnings)) == warns
    table = {"γ": [0.2], **{name: [value] for name, value in values.items()}}
    runs = fracepi.sweep(MODEL, table, "final(I)")
    assert ("does not follow" in str(runs.attrs["warnings"])) == warns


def test_names_are_suggested_as_people_type_them():
    with pytest.raises(fracepi.ModelError, match="Did you mean 'β₀'"):
        MODEL.with_values({"beta0": 1})
    with pytest.raises(fracepi.ModelError, match=r"Did you mean 'r0\(\)'"):
        fracepi.sweep(MODEL, {"γ": [0.2]}, "R0")
