"""A structure in its place: from a vector of free variables to the block's matrices, and its derivative."""

import copy
from dataclasses import replace

import numpy as np

from control_kreiss.lti._structure import linked_states
from control_kreiss.lti._system import EPS, Array, System
from control_kreiss.tuning._blocks._base import Block, Parameters
from control_kreiss.tuning._blocks._place import Place
from control_kreiss.tuning._checks import require_timebase
from control_kreiss.tuning._diagram._loop import UnusablePoint

_COMPLEX_STEP = 1e-30
_DIFFERENCE_STEP = EPS ** (1 / 3)
# A fitted structure must reproduce the given system this closely.
_FIT_TOLERANCE = 1e-7
# Logarithmic parameters stay within this factor of their natural size, where the loop is still computable.
_LOG_RANGE = 1e6
# A start's parameter counts as near zero below this share of its natural size.
_LEAST_SIZE = 0.03
_GENERIC_ATTEMPTS = 20


class Slot:
    """All the block's entries lie in one vector. The free ones, less their origin or as logarithms, are x.

    ``initial`` is the first start, with NaN where neither the structure nor the place gives a value.
    """

    def __init__(self, block: Block, place: Place) -> None:
        self.block, self.place = block, place
        units = block._units(place, place.centre)
        self._shapes = {name: np.shape(unit) for name, unit in units.items()}
        self._natural = self._flatten(units, 1.0, "")
        self._origin = self._flatten(block._origin(place), 0.0, "")
        self._logarithmic = self._flatten(dict.fromkeys(block._positive, np.ones(())), 0.0, "") > 0
        self._low = self._flatten({name: pair[0] for name, pair in block._bounds.items()}, -np.inf, "bounds")
        self._high = self._flatten({name: pair[1] for name, pair in block._bounds.items()}, np.inf, "bounds")
        given = self._given()
        masked = self._flatten(block._free, 1.0, "the mask") == 0
        held = np.where(self._low == self._high, self._low, np.nan_to_num(given))
        self._check_inside(np.where(masked, held, given))
        self._low[masked] = self._high[masked] = held[masked]
        self.initial = given if np.isfinite(given).any() else self._from_occupant(given)
        self._keep_positive()
        self._settle()

    # The parameter vector

    def _flatten(self, parameters: Parameters, default: float, what: str) -> Array:
        parts = [np.zeros(0)]
        for name, shape in self._shapes.items():
            value = np.asarray(parameters.get(name, default), dtype=float)
            if value.size == np.prod(shape) and (value.ndim < 2 or value.size == 1):
                value = value.reshape(shape)
            if value.ndim and value.shape != shape:
                raise self.place.misfit(f"{name} has shape {shape}, but {what} has shape {value.shape}")
            parts.append(np.broadcast_to(value, shape).ravel())
        return np.concatenate(parts)

    def _split(self, values: Array) -> Parameters:
        parameters, start = {}, 0
        for name, shape in self._shapes.items():
            size = int(np.prod(shape))
            parameters[name] = values[start : start + size].reshape(shape)
            start += size
        return parameters

    def _entry_name(self, entry: int) -> str:
        names = [f"{name}{list(i) or ''}" for name, shape in self._shapes.items() for i in np.ndindex(*shape)]
        return names[entry]

    def _check_inside(self, values: Array) -> None:
        for i in np.flatnonzero((values < self._low) | (values > self._high)):
            if self._low[i] < self._high[i]:
                raise ValueError(
                    f"{self._entry_name(i)} of block {self.place.name!r} is set to {values[i]:g}, outside "
                    f"its bounds ({self._low[i]:g}, {self._high[i]:g})"
                )

    def _keep_positive(self) -> None:
        for i in np.flatnonzero(self._logarithmic):
            if self._high[i] <= 0 or self.initial[i] <= 0:
                raise ValueError(f"{self._entry_name(i)} of block {self.place.name!r} must be positive")
            if self._low[i] <= 0:
                self._low[i] = np.nanmin([self._natural[i] / _LOG_RANGE, self._high[i], self.initial[i]])
            if self._high[i] == np.inf:
                self._high[i] = np.nanmax([self._natural[i] * _LOG_RANGE, self._low[i], self.initial[i]])

    # Initial values

    def _given(self) -> Array:
        if self.block._init_system is None:
            return self._flatten(self.block._init, np.nan, "init")
        system, timebase = self.block._init_system
        if system.nstates:
            require_timebase(timebase, self.place.timebase, f"init of block {self.place.name!r}")
        if system.D.shape == self.place.shape[::-1] and system.nstates == 0 and 1 in system.D.shape:
            system = System(system.A, system.C.T, system.B.T, system.D.T)  # a flat list may mean a column
        if system.D.shape != self.place.shape:
            raise self.place.misfit(f"init has {system.ninputs} input(s) and {system.noutputs} output(s)")
        values = self._fitted(replace(system, dt=self.place.dt))
        if values is None:
            raise ValueError(f"init of block {self.place.name!r} does not have the structure {self.block!r}")
        return values

    def _from_occupant(self, nothing: Array) -> Array:
        occupant = self.place.occupant
        if occupant is None or not (occupant.D.any() or (occupant.B.any() and occupant.C.any())):
            return nothing
        values = self._fitted(occupant)
        return nothing if values is None else values

    def _fitted(self, system: System) -> Array | None:
        try:
            parameters = self.block._fit(self.place, system)
        except np.linalg.LinAlgError:
            return None
        if parameters is None:
            return None
        values = self._flatten(parameters, np.nan, "init")
        complete = np.where(np.isnan(values), self._natural, values)
        wanted = self.place.responses(system)
        error = self.place.responses(self.block._realise(self.place, self._split(complete))) - wanted
        return values if np.abs(error).max() <= _FIT_TOLERANCE * np.abs(wanted).max() else None

    # Free variables

    def _settle(self) -> None:
        """Work out what follows from the bounds."""
        self._free = self._low < self._high
        self.size = int(self._free.sum())
        self.lower, self.upper = self._variables(self._low), self._variables(self._high)
        self._linear: tuple[Array, Array] | None = None
        self._states: Array | slice = slice(None)
        generic = self.generic(np.random.default_rng(0))
        pattern = self.matrix(generic) != 0
        n = len(pattern) - self.place.shape[0]
        # A state that the fixed entries cut off, such as an integrator whose gain is 0, would count as a pole.
        kept = linked_states(System(pattern[:n, :n], pattern[:n, n:], pattern[n:, :n], pattern[n:, n:]))
        self._states, self.nstates = np.flatnonzero(kept), int(kept.sum())
        if self.block._affine:
            self._linear = self.matrix(np.zeros(self.size), clip=False), self.linearise(generic)[1]

    def generic(self, rng: np.random.Generator, level: float = 1.0) -> Array:
        """A point in general position: nothing vanishes or cancels there by accident."""
        for attempt in range(_GENERIC_ATTEMPTS):
            last = attempt == _GENERIC_ATTEMPTS - 1
            x, typical = self.draw(self.place.centre, level, rng, first=last)
            inward = np.where(self.upper - x > x - self.lower, 1, -1)
            x += inward * typical * rng.uniform(1e-3, 1e-2, self.size)
            try:
                self.matrix(x)
            except UnusablePoint:
                continue
            return x
        raise ValueError(f"block {self.place.name!r} cannot be built anywhere near its initial values")

    def _variables(self, values: Array) -> Array:
        x = values - self._origin
        x[self._logarithmic] = np.log(values[self._logarithmic])
        return x[self._free]

    def _values(self, x: Array, clip: bool = True) -> Array:
        values = self._low.astype(x.dtype)
        values[self._free] = x + self._origin[self._free]
        logarithmic = self._logarithmic & self._free
        values[logarithmic] = np.exp(values[logarithmic])
        return np.clip(values, self._low, self._high) if clip else values

    def parameters(self, x: Array) -> Parameters:
        return self._split(self._values(x))

    def holding(self, variables: Array, x: Array) -> "Slot":
        """This slot with the marked variables fixed at their values in x."""
        slot, entries = copy.copy(self), np.flatnonzero(self._free)[variables]
        slot._low, slot._high = self._low.copy(), self._high.copy()
        slot._low[entries] = slot._high[entries] = self._values(x)[entries]
        slot._settle()
        return slot

    def variable_names(self) -> list[str]:
        return [self._entry_name(entry) for entry in np.flatnonzero(self._free)]

    def zero(self) -> Array:
        """The variables at which the free entries are 0; NaN where the bounds forbid it."""
        allowed = (self._low <= 0) & (self._high >= 0)
        return np.where(allowed, -self._origin, np.nan)[self._free]

    def draw(
        self, frequency: float, level: float, rng: np.random.Generator, *, first: bool = False
    ) -> tuple[Array, Array]:
        """A start, and the size of each variable near it. The first start has the initial values."""
        values = self._flatten(self.block._draw(self.place, frequency, level, rng), 0.0, "")
        boxed = np.isfinite(self._low) & np.isfinite(self._high) & ~self._logarithmic
        anywhere = rng.uniform(np.where(boxed, self._low, 0), np.where(boxed, self._high, 0))
        # A draw that is clipped to a bound would always start in the same corner.
        mirrored = np.where(values < self._low, self._low + np.abs(values), self._high - np.abs(values))
        outside = (values < self._low) | (values > self._high)
        values = np.where(outside, np.where(boxed, anywhere, mirrored), values)
        if first:
            values = np.where(np.isnan(self.initial), values, self.initial)
        values = np.clip(values, self._low, self._high)
        units = self._split(self._flatten(self.block._units(self.place, frequency), 1.0, ""))
        sizes = {
            name: units[name] * max(np.sqrt(np.mean((value / units[name]) ** 2)), _LEAST_SIZE)
            for name, value in self._split(values - self._origin).items()
            if value.size
        }
        typical = np.minimum(self._flatten(sizes, 1.0, ""), self._high - self._low)
        return self._variables(values), np.where(self._logarithmic, 1.0, typical)[self._free]

    # Matrices

    def matrix(self, x: Array, clip: bool = True) -> Array:
        """[[A, B], [C, D]]."""
        K, kept = self.block._realise(self.place, self._split(self._values(x, clip))), self._states
        return np.vstack([np.hstack([K.A[kept][:, kept], K.B[kept]]), np.hstack([K.C[:, kept], K.D])])

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """The matrix, and its derivative with the variables along the last axis."""
        if self._linear is not None:
            constant, jacobian = self._linear
            return constant + jacobian @ x, jacobian
        theta = self.matrix(x)
        jacobian = np.zeros((*theta.shape, self.size))
        for i, direction in enumerate(np.eye(self.size)):
            if self.block._analytic:
                moved = self.matrix(x + 1j * _COMPLEX_STEP * direction, clip=False)
                jacobian[..., i] = moved.imag / _COMPLEX_STEP
            else:
                jacobian[..., i] = self._difference(x, theta, i)
        return theta, jacobian

    def _difference(self, x: Array, theta: Array, i: int) -> Array:
        """A central difference, or a one-sided one at a bound or where the realisation's coordinates jump."""
        step = _DIFFERENCE_STEP * max(abs(x[i]), 1e-3 * self._natural[self._free][i])
        slopes = []
        for end in (max(x[i] - step, self.lower[i]), min(x[i] + step, self.upper[i])):
            if abs(end - x[i]) >= min(step, self.upper[i] - self.lower[i]) / 4:
                slopes.append(
                    (self.matrix(np.where(np.arange(self.size) == i, end, x)) - theta) / (end - x[i])
                )
        slopes.sort(key=lambda slope: np.abs(slope).max())
        jumps = np.abs(slopes[-1]).max() > 100 * np.abs(slopes[0]).max()
        return slopes[0] if jumps else np.mean(slopes, axis=0)
