"""A notch filter, as a structure of one's own, tuned together with a PI controller.

A drive has a lightly damped resonance. Without the notch, the margins hold the loop's gain far down.
"""

import control as ct
import matplotlib.pyplot as plt

import control_kreiss as ck
from control_kreiss import blocks, goals


def notch(frequency, width, depth):
    """Its gain is `depth` at `frequency`, and 1 far from there."""
    return ct.tf([1, 2 * depth * width * frequency, frequency**2], [1, 2 * width * frequency, frequency**2])


s = ct.tf("s")
drive = 10 / (s + 1) * 30**2 / (s**2 + 2 * 0.01 * 30 * s + 30**2)
loop = ct.interconnect(
    [
        ct.ss(drive, inputs="u", outputs="y", name="drive"),
        ct.tf(0, 1, inputs="e", outputs="v", name="pi"),
        ct.tf(1, 1, inputs="v", outputs="u", name="notch"),
        ct.summing_junction(["r", "-y"], "e"),
    ],
    inputs="r",
    outputs="y",
)
soft, hard = goals.Tracking("r", "y", response_time=0.3), goals.Margins("u", gain_db=6, phase_deg=45)
bounds = {"frequency": (10, 100), "width": (0.05, 1), "depth": (0.01, 1)}
structures = {
    "pi": blocks.PID("PI"),
    "notch": blocks.Parametric(notch, frequency=25, width=0.5, depth=0.1, bounds=bounds),
}

plain = ck.tune(loop, {"pi": structures["pi"]}, soft, hard)
result = ck.tune(loop, structures, soft, hard)
print(result)
print(f"\nTracking is {result.soft[0]:.3g} with the notch, and {plain.soft[0]:.3g} without it.")

result.plot()
plt.show()
