"""Remove the Lorenz system's chaos (r = 28) and its two stable fixed points (r = 10).

For four structures, a controller that minimises the Kreiss norm of the linear loop is set against one from QC
synthesis. The lossless test proves each of them globally stabilising.
"""

import matplotlib.pyplot as plt
import numpy as np

import control_kreiss as ck
from control_kreiss import blocks, goals, models

# The measurement, the block to tune, and the same structure for qc_synthesis.
STRUCTURES = {
    "x₁, order 1": ("x1", blocks.StateSpace(1), "dynamic"),
    "state": ("state", blocks.Gain(), "state"),
    "x₁, static": ("x1", blocks.Gain(), "static"),
    "x₂, static": ("x2", blocks.Gain(), "static"),
}
timepts = np.linspace(0, 55, 5501)
on = timepts >= 15
certificates, responses = {}, {}


def study(key, model, K):
    """Certify and simulate one design, and print its row of the table."""
    certificates[key] = ck.certify_qc(model, K)
    responses[key] = ck.switched_response(model, K, timepts, [1, 1, 1], on_at=15)
    kreiss, peak = ck.evaluate(model.plant, [goals.Kreiss(), goals.TransientPeak()], controller=K)
    r, structure, method = key
    print(
        f"{r}  {structure:11}  {method:7}  {kreiss:11.6f}  {peak:14.4f}  {ck.hinf_norm(K):6.2f}  "
        f"{certificates[key].verify()}"
    )
    return responses[key]


print(" r  structure    design   Kreiss norm  transient peak    ‖K‖∞  globally stable")
for r in (28, 10):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharex=True, sharey=True, layout="constrained")
    for ax, (name, (measure, block, structure)) in zip(axes.flat, STRUCTURES.items(), strict=True):
        model = models.lorenz(r, measure)
        designs = {
            "Kreiss": ck.tune(model.plant, block, soft=goals.Kreiss()).controller,
            "QC": ck.qc_synthesis(model, structure=structure).controller,
        }
        for style, (method, K) in zip(("C3-", "k--"), designs.items(), strict=True):
            x1, _, x3 = study((r, name, method), model, K).states[:3]
            ax.plot(x1[on], x3[on], style, label=method, zorder=3)
        ax.plot(x1[timepts <= 15], x3[timepts <= 15], linewidth=0.6, label="no control")
        ax.set(title=name, xlabel="$x_1$", ylabel="$x_3$")
        ax.label_outer()
    axes[0, 0].legend()
    figure.suptitle(f"r = {r}, with the controller switched on at t = 15")

# The general program: only the channel through which the nonlinearity acts, from Bw to Cz.
model = models.lorenz(28, "x1")
channel = ck.tune(model.generalized_plant, blocks.Gain(), soft=goals.Kreiss(), nmeas=1, ncon=1)
study((28, "x₁, static", "Bw → Cz"), model, channel.controller)
print(f"\nThe Kreiss norm from Bw to Cz is {channel.soft[0]:.6f}.")
plt.show()
