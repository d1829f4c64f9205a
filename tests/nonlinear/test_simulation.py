import control as ct
import numpy as np
import pytest
import scipy.linalg

import control_kreiss as ck
from control_kreiss import models

cubic = ck.LureSystem(0, 1, 1, 1, lambda x: -(x**3))


@pytest.mark.parametrize("on_at", [-1, 0, 0.33, 1, 2, 5, np.inf])
def test_a_bernoulli_equation_in_closed_form(on_at):
    # 1/x² grows by 2 a second until the switch, and then obeys v′ = 2v + 2.
    t = np.array([0, 0.1, 0.5, 1, 1.2, 2])
    response = ck.switched_response(cubic, -1, t, [1], on_at=on_at)
    off = np.minimum(t, max(on_at, 0))
    x = ((2 + 2 * off) * np.exp(2 * (t - off)) - 1) ** -0.5
    assert isinstance(response, ct.TimeResponseData)
    np.testing.assert_array_equal(response.time, t)
    np.testing.assert_allclose(response.states, [x], rtol=1e-6)
    np.testing.assert_allclose(response.outputs, [x], rtol=1e-6)
    np.testing.assert_allclose(response.inputs, [-x * (t >= on_at)], rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_controller_waits_for_the_switch(scale):
    model = ck.LureSystem([[0.1, -1], [1, 0.1]], [0, 0], [0, 1], [0, 1], lambda z: 0, Cz=[1, 1])
    K = ct.ss(-1e6, 1e6, -1, -0.5)
    start = scale * np.array([1, 2, 3])
    response = ck.switched_response(model, K, [10, 11, 12, 14], start, on_at=12)
    at_switch = np.r_[scipy.linalg.expm(2 * model.A) @ start[:2], start[2]]
    end = scipy.linalg.expm(2 * model.plant.feedback(K, 1).A) @ at_switch
    np.testing.assert_allclose(response.states[:, 2:].T, [at_switch, end], rtol=1e-5)
    np.testing.assert_allclose(
        response.inputs[0], [0, 0, *(np.array([at_switch, end]) @ [0, -0.5, -1])], 1e-5
    )
    np.testing.assert_allclose(response.outputs[0], response.states[:2].sum(axis=0))
    assert response.state_labels == ["x[0]", "x[1]", "xK[0]"]


def test_the_oscillator_reaches_its_cycle_and_the_response_plots():
    response = ck.switched_response(
        models.brunton_noack(), -1, np.linspace(0, 200, 201), [0.01, 0], on_at=150
    )
    radius = np.linalg.norm(response.states, axis=0)
    assert radius[150] == pytest.approx(np.sqrt(0.1), rel=1e-6)
    assert radius[-1] < 1e-8
    assert isinstance(response.plot(), ct.ControlPlot)


def test_an_escape_or_endless_chatter_is_an_error():
    with pytest.raises(RuntimeError, match="infinity"):
        ck.switched_response(ck.LureSystem(0, 1, 1, 1, lambda x: x**3), 0, [0, 1], [1])
    relay = ck.LureSystem(0, 1, 1, 1, lambda x: -np.sign(x))
    with pytest.raises(RuntimeError, match="max_evaluations=5000"):
        ck.switched_response(relay, 0, [0, 2], [1], max_evaluations=5000)


@pytest.mark.parametrize(
    ("change", "error", "match"),
    [
        ({"model": cubic.plant}, TypeError, "model"),
        ({"timepts": [0, 2, 1]}, ValueError, "timepts"),
        ({"timepts": 5}, ValueError, "timepts"),
        ({"initial_state": [1, 2]}, ValueError, "initial_state"),
        ({"initial_state": [np.nan]}, ValueError, "initial_state"),
        ({"on_at": np.nan}, ValueError, "on_at"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_bad_input(change, error, match):
    with pytest.raises(error, match=match):
        ck.switched_response(**{"model": cubic, "K": -1, "timepts": [0, 1], "initial_state": [1], **change})
