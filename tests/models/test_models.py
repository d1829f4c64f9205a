import pickle

import numpy as np
import pytest

from control_kreiss import models


def slope(model, x, u):
    return model.A @ x + model.Bw @ model.phi(model.Cz @ x) + model.Bu[:, 0] * u


def test_lorenz_follows_its_equations():
    x1, x2, x3 = x = np.array([1.5, -2, 7])
    expected = [9 * (x2 - x1), 20 * x1 - x2 - x1 * x3 + 0.3, -8 / 3 * x3 + x1 * x2]
    np.testing.assert_allclose(slope(models.lorenz(20, p=9, b=8 / 3), x, 0.3), expected)
    np.testing.assert_allclose(slope(models.lorenz(), np.array([27**0.5, 27**0.5, 27]), 0), 0, atol=1e-12)
    for measure, y in {"x1": [x1], "x2": [x2], "state": x}.items():
        np.testing.assert_array_equal(models.lorenz(measure=measure).Cy @ x, y)


@pytest.mark.parametrize("order", [2, 4])
def test_brunton_noack_follows_its_amplitude_equations(order):
    rng = np.random.default_rng(0)
    c = {name: rng.normal() for name in models.brunton_noack.__kwdefaults__}
    given = {name: value for name, value in c.items() if order == 4 or name.endswith(("g", "_u"))}
    x = rng.normal(size=order)
    first, second = np.r_[x, 0, 0][:4].view(complex)
    energies = c["alpha_u"] * abs(first) ** 2, c["alpha_a"] * abs(second) ** 2

    def rate(own, by_first, by_second):
        saturations = [complex(-c[f"beta_{name}"], c[f"gamma_{name}"]) for name in (by_first, by_second)]
        return complex(c[f"sigma_{own}"], c[f"omega_{own}"]) + np.dot(saturations, energies)

    expected = np.array([rate("u", "u", "ua") * first, rate("a", "au", "aa") * second]) + 0.3j * c["g"]
    np.testing.assert_allclose(
        slope(models.brunton_noack(order, **given), x, 0.3), expected.view(float)[:order]
    )


def test_brunton_noack_defaults():
    two, four = models.brunton_noack(), models.brunton_noack(4)
    np.testing.assert_array_equal(two.A, [[0.1, -1], [1, 0.1]])
    np.testing.assert_array_equal(four.A[2:, 2:], [[-0.1, -10], [10, -0.1]])
    assert (two.Cy.tolist(), four.Cy.tolist()) == ([[0, 1]], [[1, 0, 1, 0]])
    np.testing.assert_array_equal(four.phi(np.array([1.0, 2, 3, 4])), [-30, -60, 0, 0])


@pytest.mark.parametrize("model", [models.lorenz(), models.brunton_noack(4)])
def test_models_pickle(model):
    copy, x = pickle.loads(pickle.dumps(model)), np.arange(len(model.A))
    np.testing.assert_array_equal(slope(copy, x, 1), slope(model, x, 1))
    assert not copy.A.flags.writeable


@pytest.mark.parametrize(
    ("build", "options", "error", "match"),
    [
        (models.lorenz, {"measure": "x3"}, ValueError, "'x1', 'x2', 'state'"),
        (models.lorenz, {"r": "28"}, TypeError, "r must be a real number"),
        (models.lorenz, {"b": np.inf}, ValueError, "b must be finite"),
        (models.brunton_noack, {"order": 3}, ValueError, "2 or 4"),
        (models.brunton_noack, {"gamma_u": np.nan}, ValueError, "gamma_u"),
        (models.brunton_noack, {"omega_a": 5}, ValueError, "order=4"),
    ],
)
def test_bad_input(build, options, error, match):
    with pytest.raises(error, match=match):
        build(**options)
