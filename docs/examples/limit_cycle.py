"""Suppress the limit cycle of Brunton and Noack's oscillator with controllers of order 0, 1 and 3.

Each controller minimises the Kreiss norm of the linear loop, and is then proved to stabilise the nonlinear
one globally. The proofs are set beside the closed-form conditions in Apkarian and Noll's appendix.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_kreiss as ck
from control_kreiss import blocks, goals, models

sigma, omega, g = 0.1, 1.0, 1.0
model = models.brunton_noack(sigma_u=sigma, omega_u=omega, g=g)

decay = goals.Poles(min_decay=0.1)
roll_off = goals.ComplementarySensitivity("y", weight=ct.tf([1e6, 1e4, 24.99], [1, 1e4, 2.5e7]))

# A gain that stabilises the loop cannot roll off, so the static design has to do without that goal.
attempt = ck.tune(model.plant, blocks.Gain(), soft=goals.Kreiss(), hard=[decay, roll_off])
attempt_certificate = ck.certify_sos(model, attempt.controller)
print(f"A static gain under both hard goals. {attempt.message}")
print(f"Even so, with K = {attempt.controller.dcgain():.4f}, {attempt_certificate.message}.\n")
results = {0: ck.tune(model.plant, blocks.Gain(), soft=goals.Kreiss(), hard=decay)}
for order in (1, 3):
    results[order] = ck.tune(
        model.plant, blocks.StateSpace(order), soft=goals.Kreiss(), hard=[decay, roll_off]
    )

timepts = np.linspace(0, 150, 3001)
certificates, responses = {}, {}
print("order  Kreiss norm  SDP bound  transient peak  abscissa  ‖WT‖∞   DC gain  globally stable")
for order, result in results.items():
    K, loop = result.controller, result.closed_loop
    certificates[order] = ck.certify_sos(model, K)
    responses[order] = ck.switched_response(model, K, timepts, [0.02, 0], on_at=50)
    (WT,) = ck.evaluate(model.plant, roll_off, controller=K)
    print(
        f"{order:5}  {result.soft[0]:11.6f}  {ck.certify_kreiss(loop).upper:9.6f}  "
        f"{ck.transient_peak_norm(loop):14.4f}  {loop.poles().real.max():8.4f}  {WT:6.3f}  "
        f"{K.dcgain():8.4f}  {certificates[order].verify()}"
    )

# The appendix's conditions are only sufficient: sums of squares also reach gains below its interval.
print(f"\nAppendix: the origin is the only equilibrium if |DC gain| < {2 * omega / g:g},")
print(f"and a static gain stabilises globally if {-2 * omega / g:g} < K < {-2 * sigma / g:g}.")
print("     K  appendix  sums of squares")
for gain in (-0.199, -0.2004, -1, -1.99, -5, -10.2):
    closed_form = -2 * omega / g < gain < -2 * sigma / g
    print(f"{gain:7g}  {closed_form!s:8}  {ck.certify_sos(model, gain).certified}")

figure, axes = plt.subplots(2, 3, figsize=(11, 6.5), sharey="row", layout="constrained")
for (order, response), top, bottom in zip(responses.items(), *axes, strict=True):
    on = response.time >= 50
    top.plot(*response.states[:2, ~on], linewidth=1, label="no control")
    top.plot(*response.states[:2, on], "C3", label="control on")
    top.set(title=f"Order {order}", xlabel="$x_1$", aspect="equal")
    ck.transient_response(results[order].closed_loop, np.linspace(0, 12, 400)).plot(ax=bottom)
axes[0, 0].set_ylabel("$x_2$")
figure.legend(handles=axes[0, 0].lines, loc="outside upper center", ncols=2)
plt.show()
