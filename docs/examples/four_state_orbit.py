"""Bring Brunton and Noack's four-state oscillator to rest: a Kreiss design against mixed sensitivity.

Both first-order controllers are proved to stabilise the origin globally. The Kreiss one gets there with the
smaller excursion.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_kreiss as ck
from control_kreiss import blocks, goals, models

model = models.brunton_noack(order=4)
roll_off = goals.ComplementarySensitivity("y", weight=ct.tf([1e6, 1e4, 24.99], [1, 1e4, 2.5e7]))
rejection = goals.Sensitivity("y", weight=ct.tf([0.001, 5], [1, 0.05]))

results = {
    "Kreiss": ck.tune(
        model.plant, blocks.StateSpace(1), soft=goals.Kreiss(), hard=[goals.Poles(min_decay=0.1), roll_off]
    ),
    "Mixed sensitivity": ck.tune(model.plant, blocks.StateSpace(1), soft=[rejection, roll_off]),
}

timepts = np.linspace(0, 250, 12501)
certificates, responses = {}, {}
print("design             Kreiss norm  SDP bound  transient peak  abscissa   ‖WT‖∞  globally stable")
for name, result in results.items():
    K, loop = result.controller, result.closed_loop
    certificates[name] = ck.certify_sos(model, K)
    responses[name] = ck.switched_response(model, K, timepts, [0.05, 0, 0.1, 0], on_at=50)
    (WT,) = ck.evaluate(model.plant, roll_off, controller=K)
    print(
        f"{name:17}  {ck.kreiss_norm(loop):11.6f}  {ck.certify_kreiss(loop).upper:9.6f}  "
        f"{ck.transient_peak_norm(loop):14.4f}  {loop.poles().real.max():8.4f}  {WT:6.3f}  "
        f"{certificates[name].verify()}"
    )

figure = plt.figure(figsize=(10, 8), layout="constrained")
for column, (name, response) in enumerate(responses.items(), start=1):
    on = response.time >= 50
    top = figure.add_subplot(2, 2, column, projection="3d")
    top.plot(*response.states[:3, ~on], linewidth=0.8, label="no control")
    top.plot(*response.states[:3, on], "C3", linewidth=0.8, label="control on")
    top.set(title=name, xlabel="$x_1$", ylabel="$x_2$", zlabel="$x_3$")
    top.set(xlim=(-0.35, 0.35), ylim=(-0.35, 0.55), zlim=(-0.35, 0.35))
    top.locator_params(nbins=4)
    top.legend(loc="upper left")
    bottom = figure.add_subplot(2, 2, column + 2)
    ck.transient_response(results[name].closed_loop, np.linspace(0, 25, 2000)).plot(ax=bottom)
    bottom.set_ylim(0, 2.3)
plt.show()
