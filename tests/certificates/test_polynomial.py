from fractions import Fraction

import numpy as np
import pytest

import control_kreiss as ck
from control_kreiss.certificates._loop import learn_nonlinearity
from control_kreiss.certificates._polynomial import variables
from control_kreiss.certificates._rational import exact, inverse, null_space
from tests.certificates.loops import uncontrolled

M = np.array([[1.0, -2.5], [0.1, 3.0]])


def filled(x):
    out = np.zeros_like(x)
    out[0] += x[0] * x[1]
    return out


@pytest.mark.parametrize(
    "phi",
    [
        lambda x: -(x**3) / 3 + 2 - x,
        lambda x: (x @ M @ x) * (M @ x),
        lambda x: x[0] * M[0] - M[1] / 7 + x[1] ** np.array([2, 3]),
        lambda x: np.linalg.norm(x) ** 2 * x,
        lambda x: abs(x) ** 4 - np.square(x) + np.power(x, 3.0),
        lambda x: np.polyval([1, 0, -2, 0], x),
        lambda x: [np.vdot(x, x), np.sum(np.outer(x, x))],
        lambda x: (np.int64(2**62) * x[0] * np.int64(4), np.float32(0.5) * x[1]),
        lambda x: np.array([[x[1] ** 2], [0]]),
        lambda x: [x @ (M - M.T) @ x, np.cross([*x, 1], [1, *x])[0]],
        filled,
        lambda x: (np.linalg.norm(x) / 0.3) ** 2 * x - np.square(np.linalg.norm(x)),
        lambda x: -abs(x) * x * abs(x) + (2 * np.hypot(*x)) ** 4,
        lambda x: [np.tensordot(M, np.outer(x, x)), x[0] ** 2],
    ],
)
def test_phi_is_learnt_however_it_is_written(phi):
    model = ck.LureSystem(-np.eye(3), M[[0, 1, 0]], np.ones(3), np.ones(3), phi, M[:, [1, 0, 0]])
    x = np.array([0.3, -1.7, 2.2])
    learnt = [entry.evaluate(x) for entry in learn_nonlinearity(model)]
    np.testing.assert_allclose(learnt, model.Bw @ np.ravel(phi(model.Cz @ x)), rtol=1e-12)


@pytest.mark.parametrize("certify", [ck.certify_qc, ck.certify_sos, lambda model, K: ck.qc_synthesis(model)])
@pytest.mark.parametrize(
    "phi",
    [
        np.tanh,
        np.sign,
        abs,
        lambda x: x * abs(x),
        lambda x: x / (1 + x**2),
        lambda x: x**0.5,
        lambda x: np.clip(x, -1e9, 1e9),
        lambda x: x.astype(float),
        lambda x: x if x[0] == 1e9 else -x,
        lambda x: x if abs(x[0]) > 1e9 else -x,
        lambda x: -x if x[0] else x,
        lambda x: -(x**3) if x.dtype == object else x**3,
        lambda x: np.inf * x,
        lambda x: np.sqrt(x) ** 2,
        lambda x: abs(x) * abs(x + 1),
    ],
)
def test_other_functions_are_refused(certify, phi):
    with pytest.raises(TypeError, match="phi must be a polynomial"):
        certify(uncontrolled([[-1]], phi), 0)


@pytest.mark.parametrize(
    ("phi", "cause"),
    [
        (lambda x: np.array([x[0] ** 2], dtype=float), r"np.zeros\(n, dtype=z.dtype\)"),
        (lambda x: np.linalg.norm(x) * x, "not squared"),
        (lambda x: abs(x) ** 3, "not squared"),
        (lambda x: abs(x) + 1, "not squared"),
        (lambda x: x / (1 + x**2), "divides by a function of z"),
        (lambda x: np.where(abs(x) > 1, 0, x), "branches"),
    ],
)
def test_a_refusal_gives_the_cause(phi, cause):
    with pytest.raises(TypeError, match=cause):
        ck.certify_sos(uncontrolled([[-1]], phi), 0)


def test_terms_that_cancel_may_leave_rounding_errors_on_numbers():
    sphere = uncontrolled(-np.eye(3), lambda x: np.cross(x, 0.1 * x))
    assert ck.certify_qc(sphere, 0).verify()


def test_a_huge_expansion_is_refused():
    with pytest.raises(ValueError, match="too large"):
        ck.certify_qc(uncontrolled(-np.eye(50), lambda x: (x.sum() ** 2) * (x.sum() ** 2) * x), 0)


def test_arithmetic_does_not_round():
    x, y = variables(2)
    assert ((x + 1e-30 * y) ** 2 - x * x).terms == {(0, 1): 2 * Fraction(1e-30), (1, 1): Fraction(1e-30) ** 2}
    assert (x**2 * y).along([y, -x / 3]).terms == {(0, 1, 1): 2, (0, 0, 0): Fraction(-1, 3)}


def test_exact_linear_algebra():
    rng = np.random.default_rng(0)
    low_rank = exact(rng.normal(size=(6, 3))) @ exact(rng.normal(size=(3, 5)))
    N, free = null_space(low_rank)
    assert not (low_rank @ N).any()
    assert (N[free] == np.eye(2)).all()
    square = exact(np.triu(rng.normal(size=(4, 4)))[::-1])
    assert (inverse(square) @ square == np.eye(4)).all()
    with pytest.raises(np.linalg.LinAlgError):
        inverse(low_rank[:5])
