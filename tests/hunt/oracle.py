"""The truth about a description, from NumPy and SciPy alone."""

import math
import warnings
from functools import cached_property

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import null_space

from hunt.terms import term

_TRICKLE = 1e-22  # of a population: it keeps the troughs of a long run shallow, and so cheap
_MARGIN = 1e-3  # radians from the edge of stability, within which the oracle has no opinion


def _functions(library, least):
    return {"exp": library.exp, "cos": library.cos, "sqrt": library.sqrt, "min": least}


_ON_NUMBERS = _functions(math, min)
_ON_ARRAYS = _functions(np, lambda a, b: np.where(np.real(a) <= np.real(b), a, b))


class Oracle:
    """States are arrays in the order of `names`, with any further axis last."""

    def __init__(self, description):
        d = self.description = description
        self.names = list(d.compartments)
        self.values = [each.value for each in d.parameters.values()]
        self.infected = np.isin(self.names, d.infected)
        self.time = d.freeze or 0.0
        self.ledger = np.array(
            [[(f.target == name) - (f.source == name) for f in d.flows] for name in self.names]
        )
        self._flows = self.compiled([flow.rate for flow in d.flows])
        self._initial = self.compiled([each.initial for each in d.compartments.values()])
        self.start = self._initial(np.zeros(len(self.names)))
        populations = np.array([each.population for each in d.compartments.values()])
        self.is_counted = ~np.isin(populations, ["cases", "reservoir"])
        self.hosts = self.is_counted & (populations != "vectors")
        self.populations = populations[:, None] == populations
        self.size = max(self.start.max(), *self.remainders(0 * self.start), 0)

    def _source(self, trees):
        d = self.description
        slots = {name: term(f"y[{k}]") for k, name in enumerate(self.names)}
        slots |= {name: term(f"p[{k}]") for k, name in enumerate(d.parameters)}
        slots |= {x: term(f"z[{k}]") for k, x in enumerate(d.lags)}
        texts = (str(d.spelt_out(tree).replace(slots.get)) for tree in trees)
        body = ", ".join(texts).replace("^", "**").replace("step(", "step(t, ")
        present = ", ".join(f"y[{self.names.index(x)}]" for x, _ in d.lags.values())
        return f"lambda y, t, p, z=None: (lambda z: [{body}])(z or [{present}])"

    def _function(self, trees, functions):
        scope = {**functions, "pi": math.pi, "step": lambda t, when: 1.0 * (t >= when)}
        return eval(self._source(trees), scope)

    def compiled(self, trees):
        """A function of states, and optionally of the time, the values and the earlier states."""
        function = self._function(trees, _ON_ARRAYS)

        def evaluate(y, t=None, values=None, earlier=None):
            found = np.zeros((len(trees), *y.shape[1:]), y.dtype)
            for k, row in enumerate(
                function(y, self.time if t is None else t, values or self.values, earlier)
            ):
                found[k] = row
            return found

        return evaluate

    @cached_property
    def remainders(self):
        return self.compiled([term(name) for name in self.description.remainders])

    def rates(self, y, t=None, values=None, earlier=None):
        return self.ledger @ self._flows(y, t, values, earlier)

    def gross(self, y, t=None):
        """The size of what is added up in each rate."""
        return abs(self.ledger) @ abs(self._flows(y, t))

    def slopes(self, y, values=None):
        """Of each flow, by complex steps."""
        step = 1e-40 * self.size
        return self._flows(y[:, None] + 1j * step * np.eye(len(y)), None, values).imag / step

    def jacobian(self, y, values=None):
        return self.ledger @ self.slopes(y, values)

    def vector(self, state):
        return np.array([state.get(name, 0.0) for name in self.names])

    # Structure, read from the rates at scattered states

    @cached_property
    def _scattered(self):
        rng = np.random.default_rng(0)
        return self.size * rng.uniform(0.01, 1, (len(self.names), 60)) / len(self.names)

    @cached_property
    def read(self):
        """The compartments on which some rate rests. The others are tallies."""
        return self.infected | self.slopes(self._scattered[:, 0]).any(axis=0)

    def occupied(self, start):
        """The compartments that are not empty for ever."""
        found = start != 0
        for _ in self.names:
            probe = self._scattered[:, 0] * found
            found = found | (abs(self.rates(probe)) > 1e-13 * self.gross(probe))
        return found

    def totals(self, among, occupied=True):
        """Rows of weights on the compartments `among` whose sums stay constant."""
        states = self._scattered * np.reshape(occupied, (-1, 1))
        if (shares := self.description.shares) and len(
            {self.description.compartments[x].order for x in shares}
        ) == 1:
            for stratum in {x.partition("[")[2] for x in shares}:
                members = np.isin(self.names, [x for x in shares if x.partition("[")[2] == stratum])
                states[members] *= self.start[members].sum() / states[members].sum(axis=0)
        sizes = self.gross(states)[among].max(axis=1)
        sizes[sizes == 0] = 1
        rows = null_space(self.rates(states)[among].T / sizes, 1e-11).T / sizes
        return np.linalg.qr(rows.T)[0].T

    def shares_totals(self, y, other, with_tallies=False):
        """Of the totals that hold a tally, only the number of the living and the dead counts."""
        gaps = self.totals(self.read) @ (y - other)[self.read]
        drifts = self.is_counted @ self.rates(self._scattered)
        if with_tallies and (abs(drifts) <= 1e-12 * self.gross(self._scattered).sum(axis=0)).all():
            gaps = np.append(gaps, self.is_counted @ (y - other))
        return bool((abs(gaps) <= 1e-8 * self.size).all())

    # Runs at order 1

    @cached_property
    def _sides(self):
        sides = [self.description.balance(name) for name in self.names]
        return self._function(sides, _ON_NUMBERS)

    def run(self, start, times, rtol=1e-10, floor=1e-40, frozen=False, steps=20_000):
        """The states at as many of the `times` as SciPy reaches."""
        sides, values, moving = self._sides, self.values, self.occupied(start)
        trickle = frozen * floor * self.size * self.pace

        def rates(y, t):
            found = sides((y * moving).tolist(), self.time if frozen else t, values)
            return (np.array(found) + trickle) * moving

        with warnings.catch_warnings(action="ignore"):
            try:
                states, record = odeint(
                    rates, start, [0, *times], rtol=rtol, atol=1e-3 * floor * self.size,
                    mxstep=steps, full_output=True,
                )  # fmt: skip
            except ArithmeticError:
                return np.empty((len(start), 0))
        reached = (record["tcur"] >= times) & np.isfinite(states[1:]).all(axis=1)
        return states[1 : 1 + np.append(reached, False).argmin()].T * moving[:, None]

    @cached_property
    def pace(self):
        """The fastest rate per person."""
        rates = (p for p in self.description.parameters.values() if p.time and not p.size)
        return max(p.value**-p.time for p in rates)

    def polished(self, y, start, values=None):
        """The zero near `y` that has the totals of `start`, tallies apart; or None."""
        y = np.where(y > 1e-13 * self.size, y, 0.0)
        free = self.read & self.occupied(y)
        if not free.any():
            return y
        totals = self.totals(self.read, self.occupied(start))
        for _ in range(30):
            slopes = self.jacobian(y, values)[np.ix_(free, free)]
            scales = np.maximum(y[free], 1e-9 * self.size)
            matrix = np.vstack([slopes, totals[:, free[self.read]]]) * scales
            gaps = np.append(self.rates(y, None, values)[free], totals @ (y - start)[self.read])
            sizes = abs(matrix).max(axis=1) + 1e-300
            sizes[len(slopes) :] = self.size
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix / sizes[:, None], gaps / sizes, rcond=1e-13)[0]
            y[free] -= step * scales
            if abs(step).max() < 1e-11:
                y[abs(y) < 1e-13 * self.size] = 0.0
                return y if (y >= 0).all() and self.is_zero(y, self.read, values) else None
        return None

    def is_zero(self, y, among, values=None):
        slack = 1e-8 * (self.gross(y) + np.nan_to_num(abs(self.jacobian(y))) @ abs(y))
        return bool((abs(self.rates(y, None, values)) <= slack)[among].all())

    def destination(self, start):
        """(zero, arrived): the zero near the end of a long run, and whether the run is there."""
        times = np.geomspace(1, 1e9, 19) / self.pace
        states = self.run(start, times, 1e-6, _TRICKLE, frozen=True, steps=400)
        if not states.size or (zero := self.polished(states[:, -1], start)) is None:
            return None, False
        gaps = abs(zero - states[:, -1]) <= 1e-3 * zero + 1e-12 * self.size
        return zero, bool(gaps[self.read].all() and states.shape[1] == len(times))

    def other_start(self, rng):
        """Every compartment occupied, and each population as large as at the model's start."""
        weights = np.array([10 ** rng.uniform(-3, 0) for _ in self.names])
        is_tally = np.array([c.population in ("dead", "cases") for c in self._compartments])
        whole = self.populations @ self.start
        hidden = np.array([not c.population for c in self._compartments]) * len(
            self.remainders(weights)
        )
        whole = np.where(hidden | (whole == 0), self.size, whole)
        return np.where(is_tally, 0, whole * weights / (self.populations @ weights + hidden / 2))

    @property
    def _compartments(self):
        return self.description.compartments.values()

    # R0

    def _susceptible(self, values=None):
        found = np.zeros(len(self.names))
        for each, amount in zip(
            self._compartments, self._initial(found, None, values), strict=True
        ):
            if each.home:
                found[self.names.index(each.home)] += amount
        return found

    @cached_property
    def susceptible(self):
        return self._susceptible()

    @cached_property
    def disease_free(self):
        """Where the wholly susceptible population settles, or None."""
        start = self.susceptible
        if self.is_zero(start, self.read):
            return start
        zero, arrived = self.destination(start)
        return zero if arrived else None

    def matrices(self, y, values=None):
        """F and V."""
        slopes, block = self.slopes(y, values), np.ix_(self.infected, self.infected)
        infects = np.array([flow.infects for flow in self.description.flows])
        new = (np.maximum(self.ledger, 0) * infects) @ slopes
        return new[block], (new - self.ledger @ slopes)[block]

    def r0_at(self, y, values=None):
        if y is None:
            return None
        new, other = self.matrices(y, values)
        if not np.isfinite(new + other).all():
            return None
        if np.linalg.eigvals(other).real.min() < 1e-12 * self.pace:
            return math.inf
        return float(abs(np.linalg.eigvals(new @ np.linalg.inv(other))).max())

    def elasticity(self, name):
        """Of R0, by central differences."""
        ends = []
        for factor in (1 - 1e-5, 1 + 1e-5):
            pairs = zip(self.description.parameters, self.values, strict=True)
            values = [value * factor if each == name else value for each, value in pairs]
            start = self._susceptible(None if self.description.shares else values)
            state = self.polished(self.disease_free, start, values)
            ends.append(self.r0_at(state, values))
        return None if None in ends else (ends[1] - ends[0]) / (1e-5 * sum(ends))

    # Memory

    @cached_property
    def memory(self):
        """c0, c1 and a for each compartment, in y = y(0) + c0 f + c1 I^a[f]."""
        d, orders = self.description, np.array([each.order for each in self._compartments])
        if d.operator == "caputo":
            c0, c1, a = 0 * orders, orders**0, orders
        elif d.operator == "cf":
            c0, c1, a = 1 - orders, orders, orders**0
        else:
            scale = 1 - orders + orders / np.array([math.gamma(x) for x in orders])
            c0, c1, a = (1 - orders) / scale, orders / scale, orders
        return c0 * d.time_scale, c1 * d.time_scale ** (1 - a), a

    def eigenvalues(self, y, among):
        """Without the zeros of constant totals."""
        basis = null_space(self.totals(among)) if len(self.totals(among)) else np.eye(among.sum())
        return np.linalg.eigvals(basis.T @ self.jacobian(y)[np.ix_(among, among)] @ basis)

    def is_stable(self, y):
        """Tallies apart. None where it is too close to call, or the orders break a total."""
        d = self.description
        if d.fractal != 1:
            return None
        if d.phases:
            return Oracle(d.in_phase(len(d.phases))).is_stable(y)
        if d.lags:
            return self.is_stable_with_delays(y)
        read, values = self.read, self.eigenvalues(y, self.read)
        c0, c1, a = (part[read] for part in self.memory)
        is_flat = abs(values) < 1e-9 * self.pace
        if len(set(zip(c0, a, strict=True))) == 1:
            angles = abs(np.angle(values / (1 - c0[0] * values)))[~is_flat] - a[0] * np.pi / 2
        elif is_flat.any() or len(self.totals(read)):
            return None
        else:
            slopes = self.jacobian(y)[np.ix_(read, read)]
            matrix = c1[:, None] * slopes @ np.linalg.inv(np.eye(len(a)) - c0[:, None] * slopes)
            angles = 10 * abs(np.angle(_tenth_roots(matrix, a))) - np.pi / 2
        if (angles < -_MARGIN).any():
            return False
        return None if is_flat.any() or (angles < _MARGIN).any() else True

    def jacobians_by_lag(self, y):
        """The Jacobian by the present values, and by those of each lag."""
        step, lags = 1e-40 * self.size, self.description.lags.values()
        places, found = [self.names.index(name) for name, _ in lags], []
        for lag, place in enumerate(places):
            earlier = [y[k] + 1j * step * (other == lag) for other, k in enumerate(places)]
            found.append(np.zeros((len(y), len(y))))
            found[-1][:, place] = self.rates(y + 0j, None, None, earlier).imag / step
        return self.jacobian(y) - sum(found), found

    def determinant(self, y, s):
        """det(I - (c0 + c1 s^-a) (J0 + Σ J_k exp(-s tau_k))) at each s."""
        d, block = self.description, np.ix_(self.read, self.read)
        c0, c1, a = (part[self.read, None] for part in self.memory)
        s, (slopes, lagged) = s[:, None, None], self.jacobians_by_lag(y)
        total = slopes[block] + sum(
            each[block] * np.exp(-s * d.parameters[delay].value)
            for each, (_, delay) in zip(lagged, d.lags.values(), strict=True)
        )
        totals = self.totals(self.read)
        basis = null_space(totals) if len(totals) and len(set(a.ravel())) == 1 else np.eye(len(a))
        return np.linalg.det(basis.T @ (np.eye(len(a)) - (c0 + c1 * s**-a) * total) @ basis)

    def is_stable_with_delays(self, y):
        """By the turning of the determinant on a fine grid, under Caputo. None if too close."""
        d, a = self.description, self.memory[2].min()
        slopes, lagged = self.jacobians_by_lag(y)
        size = (
            self.memory[1].max() * abs(np.linalg.eigvals(abs(slopes) + sum(map(abs, lagged)))).max()
        )
        longest, top = (
            max(d.parameters[x].value for _, x in d.lags.values()),
            (4 * len(y) * size) ** (1 / a),
        )
        is_flat = abs(self.eigenvalues(y, self.read)) < 1e-6 * self.pace
        if d.operator != "caputo" or is_flat.any() or top * longest > 4000:
            return None
        if len(self.totals(self.read)) and len(set(self.memory[2])) > 1:
            return None
        shift = (1e-7 * size) ** (1 / a)
        heights = np.union1d(np.geomspace(shift / 100, top, 3000), np.arange(0, top, 0.2 / longest))
        turns = np.diff(np.unwrap(np.angle(self.determinant(y, shift + 1j * heights))))
        return None if abs(turns).max() > 1 else bool(abs(turns.sum()) < np.pi / 2)


def _tenth_roots(matrix, orders):
    """The zeros w of det(diag(w^(10 a)) - matrix), as eigenvalues of a chain for each row."""
    ends = np.cumsum(np.rint(10 * orders).astype(int))
    chains = np.eye(ends[-1], k=1)
    chains[ends - 1] = 0
    chains[np.ix_(ends - 1, np.append(0, ends[:-1]))] = matrix
    return np.linalg.eigvals(chains)
