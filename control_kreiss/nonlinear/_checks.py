"""Checks of the real numbers and arrays that describe a nonlinear model."""

from numbers import Real
from typing import Any

import numpy as np

from control_kreiss.lti._convert import as_finite_array, read_only
from control_kreiss.lti._system import Array


def real_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def real_array(value: Any, name: str) -> Array:
    """A read-only copy in double precision."""
    array = as_finite_array(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    return read_only(array)
