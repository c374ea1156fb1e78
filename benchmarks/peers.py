"""pycaputo and SciPy's odeint on a fracepi model, each given fast rates and an exact Jacobian."""

from collections.abc import Callable

import numpy as np
import sympy
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve
from scipy.integrate import odeint

import fracepi
from fracepi.modeling.symbolic import to_sympy


class Peers:
    def __init__(self, model: fracepi.Model) -> None:
        self.model, self.y0 = model, np.array(list(model.initial.values()))
        values = {name: sympy.Float(value, 17) for name, value in model.parameters.items()}
        rates = sympy.Matrix(to_sympy(model.dynamics, model.dynamics.equations.values(), values))
        state = [sympy.Symbol(name) for name in model.compartments]

        def compiled(formulas: list) -> Callable:
            scalar = sympy.lambdify([sympy.Symbol("t"), state], formulas, "math", cse=True)
            return lambda t, y: scalar(t, y.tolist())

        self.rates = compiled(list(rates))
        slopes, shape = compiled(list(rates.jacobian(state))), (len(state), len(state))
        self.jacobian = lambda t, y: np.array(slopes(t, y)).reshape(shape)

    def odeint(self, times: np.ndarray, rtol: float) -> np.ndarray:
        """The model at order 1."""
        options = {"Dfun": self.jacobian, "rtol": rtol, "tfirst": True, "mxstep": 100_000}
        return odeint(self.rates, self.y0, times, **options)

    def pycaputo(self, method: str, until: float, steps: int, grading: float) -> np.ndarray:
        """The state at `until`, on the mesh t = until (k/steps)^grading."""
        size = self.y0.size
        control = make_graded_controller(0.0, until, nsteps=steps, r=grading)
        settings = {
            "ds": tuple(CaputoDerivative(order) for order in self.model.orders.values()),
            "control": control,
            "source": lambda t, y: np.array(self.rates(t, y)),
            "y0": (self.y0,),
        }
        if method == "PECE":
            stepper = caputo.PECE(**settings, corrector_iterations=1)
        else:
            stepper = caputo.Trapezoidal(**settings, source_jac=self.jacobian)
        last = self.y0
        for event in evolve(stepper, dtinit=control.timesteps[0]):
            if not isinstance(event, StepCompleted):
                return np.full(size, np.nan)
            last = event.y
        return last
