import pytest

import fracepi


@pytest.fixture(scope="session")
def sir():
    return fracepi.load("sir")


@pytest.fixture(scope="session")
def decay():
    """y = A exp(-k t) at order 1. The parameter `idle` does nothing."""
    return fracepi.loads(
        """
        format = 1
        until = 4
        flows = ["y ->: k * y"]
        initial = { y = "A" }
        parameters = { k = 0.5, A = 10, idle = 1 }
        """
    )


@pytest.fixture(scope="session")
def blow_up():
    """y = 1 / (1 - a t), which ends before the horizon where a > 1."""
    return fracepi.loads(
        """
        format = 1
        until = 1
        equations = { y = "a * y^2" }
        initial = { y = 1 }
        parameters = { a = 0.85, b = 1 }
        """
    )
