"""Polynomials with rational coefficients. A float is a rational number, so this arithmetic never rounds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, NoReturn, TypeAlias

import numpy as np

from control_kreiss.lti._system import Array

# The variables' numbers, sorted and repeated: x₀² x₂ is (0, 0, 2).
Monomial: TypeAlias = tuple[int, ...]

# Far past any degree that an SDP can certify, and a product that takes a few seconds.
_MAX_DEGREE = 64
_MAX_PRODUCTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Polynomial:
    """It has the operations that keep a polynomial one. Comparing it, or testing its truth, is an error."""

    terms: dict[Monomial, Fraction]

    @classmethod
    def collect(cls, terms: Iterable[tuple[Monomial, Fraction]]) -> "Polynomial":
        sums: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums[monomial] + coefficient if monomial in sums else coefficient
        return cls({monomial: coefficient for monomial, coefficient in sums.items() if coefficient})

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def derivative(self, variable: int) -> "Polynomial":
        terms = self.terms.items()
        return Polynomial({_without(m, variable): m.count(variable) * c for m, c in terms if variable in m})

    def along(self, field: Sequence["Polynomial"]) -> "Polynomial":
        """The derivative in time, where x′ = field(x)."""
        used = {variable for monomial in self.terms for variable in monomial}
        return total(self.derivative(variable) * field[variable] for variable in sorted(used))

    def compose(self, arguments: Sequence["Polynomial"]) -> "Polynomial":
        return total(_product(c, [arguments[variable] for variable in m]) for m, c in self.terms.items())

    def evaluate(self, x: Array) -> Array:
        """The value in floating point. The variables run along the first axis of x."""
        return sum((float(c) * x[list(m)].prod(axis=0) for m, c in self.terms.items()), np.zeros(x.shape[1:]))

    def __add__(self, other: Any) -> "Polynomial":
        return NotImplemented if isinstance(other, np.ndarray) else total([self, as_polynomial(other)])

    def __mul__(self, other: Any) -> "Polynomial":
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = as_polynomial(other)
        if len(self.terms) * len(other.terms) > _MAX_PRODUCTS or self.degree + other.degree > _MAX_DEGREE:
            raise OverflowError(f"a product has over {_MAX_PRODUCTS} terms or a degree over {_MAX_DEGREE}")
        return Polynomial.collect(
            (times(m, n), c * d) for m, c in self.terms.items() for n, d in other.terms.items()
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __pos__(self) -> "Polynomial":
        return self

    def __neg__(self) -> "Polynomial":
        return Polynomial({monomial: -coefficient for monomial, coefficient in self.terms.items()})

    def __sub__(self, other: Any) -> "Polynomial":
        return -(-self + other)

    def __rsub__(self, other: Any) -> "Polynomial":
        return -self + other

    def __truediv__(self, other: Any) -> "Polynomial":
        return NotImplemented if isinstance(other, np.ndarray) else self * (1 / _fraction(other))

    def __pow__(self, exponent: Any) -> "Polynomial":
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        if exponent not in range(_MAX_DEGREE + 1):
            raise TypeError(f"the power {exponent} is not a whole number from 0 to {_MAX_DEGREE}")
        return _product(Fraction(1), [self] * int(exponent))

    def conjugate(self) -> "Polynomial":
        """The variables are real. ``np.vdot`` asks for this."""
        return self

    def __abs__(self) -> "_Root":
        return _Root(self * self)

    def sqrt(self) -> "_Root":
        """``np.linalg.norm`` and ``np.sqrt`` call this."""
        return _Root(self)

    def _refuse(self, *others: Any) -> NoReturn:
        raise TypeError("it branches on the value of z")

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class _Root:
    """A square root, whose even powers are polynomials again: this lets ‖z‖² be written ``norm(z) ** 2``."""

    square: Polynomial

    def __pow__(self, exponent: Any) -> Polynomial:
        return self.square ** (exponent / 2)

    __bool__ = __eq__ = __ne__ = Polynomial._refuse  # type: ignore[assignment]


def variables(count: int) -> list[Polynomial]:
    return [Polynomial({(k,): Fraction(1)}) for k in range(count)]


def as_polynomial(value: Any) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.collect([((), _fraction(value))])


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    return Polynomial.collect(term for polynomial in polynomials for term in polynomial.terms.items())


def transform(M: Array, vector: Sequence[Polynomial]) -> list[Polynomial]:
    """M times a vector of polynomials."""
    return [total(p * entry for entry, p in zip(row, vector, strict=True) if entry) for row in M]


def linear_part(vector: Sequence[Polynomial]) -> Array:
    """The Jacobian at the origin, rounded."""
    return np.array([[float(p.terms.get((k,), 0)) for k in range(len(vector))] for p in vector])


def times(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second))


def _product(coefficient: Fraction, factors: Iterable[Polynomial]) -> Polynomial:
    product = as_polynomial(coefficient)
    for factor in factors:
        product = product * factor
    return product


def _without(monomial: Monomial, variable: int) -> Monomial:
    place = monomial.index(variable)
    return monomial[:place] + monomial[place + 1 :]


def _fraction(number: Any) -> Fraction:
    if isinstance(number, Rational):  # NumPy's integers would overflow inside a Fraction
        return Fraction(int(number.numerator), int(number.denominator))
    if isinstance(number, Real) and np.isfinite(float(number)):
        return Fraction(float(number))
    raise TypeError(f"a finite real number is needed in place of {type(number).__name__.lstrip('_')}")
