import control as ct
import numpy as np
import pytest

import control_kreiss as ck

rng = np.random.default_rng(0)
PARTS = {
    "A": rng.normal(size=(4, 4)),
    "Bw": rng.normal(size=(4, 1)),
    "Bu": rng.normal(size=(4, 2)),
    "Cy": rng.normal(size=(3, 4)),
    "phi": lambda z: np.sin(z[0]) * z[1],
    "Cz": rng.normal(size=(2, 4)),
}
model = ck.LureSystem(**PARTS)
controller = ct.ss(*(rng.normal(size=shape) for shape in [(2, 2), (2, 3), (2, 2), (2, 3)]))


def test_the_linear_parts_have_named_signals():
    P = model.generalized_plant
    assert P.input_labels == ["w[0]", "u[0]", "u[1]"]
    assert P.output_labels == ["z[0]", "z[1]", "y[0]", "y[1]", "y[2]"]
    resolvent = np.linalg.inv(1j * np.eye(4) - model.A)
    np.testing.assert_allclose(P(1j)[:2, :1], model.Cz @ resolvent @ model.Bw)
    np.testing.assert_allclose(P(1j)[2:, 1:], model.plant(1j))
    np.testing.assert_allclose(model.plant(1j), model.Cy @ resolvent @ model.Bu)


def test_the_closed_loop_is_the_lft_with_phi_beside_w():
    loop, linear = model.closed_loop(controller), model.generalized_plant.lft(controller)
    x, w = np.arange(6.0), np.array([0.7])
    z = linear.C @ x
    np.testing.assert_allclose(loop.output(0, x, w), z)
    np.testing.assert_allclose(loop.dynamics(0, x, w), linear.A @ x + linear.B @ (model.phi(z) + w))
    assert loop.state_labels == ["x[0]", "x[1]", "x[2]", "x[3]", "xK[0]", "xK[1]"]


@pytest.mark.parametrize(
    ("ncon", "nmeas", "K", "gain"),
    [
        (1, 1, np.int64(-2), [[-2]]),
        (1, 1, ct.tf(-2, 1), [[-2]]),
        (2, 2, -2, [[-2, 0], [0, -2]]),
        (2, 2, [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        (2, 2, ((1, 2), (3, 4)), [[1, 2], [3, 4]]),
        (1, 3, [1, 2, 3], [[1, 2, 3]]),
        (1, 3, (1, 2, 3), [[1, 2, 3]]),
        (2, 1, np.array([1, 2]), [[1], [2]]),
        (2, 3, 0, np.zeros((2, 3))),
    ],
)
def test_gains_in_every_form(ncon, nmeas, K, gain):
    part = ck.LureSystem(**{**PARTS, "Bu": model.Bu[:, :ncon], "Cy": model.Cy[:nmeas], "phi": lambda z: 0})
    x = np.arange(4.0)
    np.testing.assert_allclose(
        part.closed_loop(K).dynamics(0, x, [0]), (part.A + part.Bu @ gain @ part.Cy) @ x
    )


def test_the_model_is_a_frozen_copy():
    A = -np.eye(2)
    own = ck.LureSystem(A, [1, 0], [0, 1], [1, 1], lambda x: x[0])
    A[0, 0] = own.plant.A[0, 0] = 5
    assert own.A[0, 0] == own.plant.A[0, 0] == -1
    assert not any(M.flags.writeable for M in (own.A, own.Bw, own.Bu, own.Cy, own.Cz))
    with pytest.raises(AttributeError):
        own.A = A


@pytest.mark.parametrize(
    ("change", "error", "match"),
    [
        ({"A": np.ones((4, 3))}, ValueError, "A must be a square"),
        ({"A": 1j * np.eye(4)}, ValueError, "A must be real"),
        ({"Bw": np.ones((3, 1))}, ValueError, "Bw must be a matrix with 4 rows"),
        ({"Bu": np.full(4, np.nan)}, ValueError, "Bu must be finite"),
        ({"Cy": np.ones((4, 3))}, ValueError, "Cy must be a matrix with 4 columns"),
        ({"Cz": "x"}, TypeError, "Cz"),
        ({"phi": 3}, TypeError, "phi must be a function"),
        ({"phi": lambda z: z}, ValueError, "phi returns 2 values"),
        ({"phi": lambda z: z[2]}, ValueError, "z of size 2"),
        ({"phi": lambda z: None}, TypeError, "phi must return real numbers"),
    ],
)
def test_bad_models(change, error, match):
    with pytest.raises(error, match=match):
        ck.LureSystem(**{**PARTS, **change})


@pytest.mark.parametrize(
    ("K", "error", "match"),
    [
        (2.0, ValueError, "3 measurements to 2 controls"),
        (np.ones((3, 2)), ValueError, "3 measurements to 2 controls"),
        (np.ones((1, 2, 3)), ValueError, "shape"),
        (controller.sample(0.1), ValueError, "discrete"),
        ((1j * controller.A, controller.B, controller.C), ValueError, "real"),
        (None, TypeError, "K must be"),
    ],
)
def test_bad_controllers(K, error, match):
    with pytest.raises(error, match=match):
        model.closed_loop(K)
