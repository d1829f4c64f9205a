"""Two PI controllers on a coupled 2×2 plant, each of which sees one output and moves one input.

The plant has the gains, lags and dead times of Wood and Berry's distillation column, in minutes. The margins
hold for changes at both inputs at once.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_kreiss as ck
from control_kreiss import blocks, goals


def path(gain, lag, delay):
    return ct.tf(gain, [lag, 1]) * ct.tf(*ct.pade(delay, 2))


column = ct.combine_tf(
    [[path(12.8, 16.7, 1), path(-18.9, 21, 3)], [path(6.6, 10.9, 7), path(-19.4, 14.4, 3)]]
)
loop = ct.interconnect(
    [
        ct.ss(column, inputs=["u[0]", "u[1]"], outputs=["y[0]", "y[1]"], name="column"),
        ct.tf(0, 1, inputs="e[0]", outputs="u[0]", name="top"),
        ct.tf(0, 1, inputs="e[1]", outputs="u[1]", name="bottom"),
        ct.summing_junction(["r", "-y"], "e", dimension=2),
    ],
    inputs=["r[0]", "r[1]"],
    outputs=["y[0]", "y[1]"],
)
result = ck.tune(
    loop,
    {"top": blocks.PID("PI"), "bottom": blocks.PID("PI")},
    soft=goals.Tracking("r", "y", response_time=20, peak_error=2),
    hard=goals.Margins("u", gain_db=6, phase_deg=45),
)
print(result)

result.plot()
plt.figure()
ct.step_response(result.closed_loop, np.linspace(0, 120, 600)).plot(title="Steps in each reference")
plt.show()
