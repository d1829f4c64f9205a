"""Tune a first-order controller that stops an oscillator, and print the controller and the loop's norms."""

import control as ct

import control_kreiss as ck
from control_kreiss import blocks, goals, models

# Brunton and Noack's oscillator is unstable at the origin, and settles on a limit cycle.
oscillator = models.brunton_noack()
roll_off = ct.tf([1e6, 1e4, 24.99], [1, 1e4, 2.5e7])

# The least transient growth, with a decay rate of 0.1 and little gain at high frequency.
result = ck.tune(
    oscillator.plant,
    blocks.StateSpace(1),
    soft=goals.Kreiss(),
    hard=[goals.Poles(min_decay=0.1), goals.ComplementarySensitivity("y", weight=roll_off)],
)
print(result, end="\n\n")
print(ct.tf(result.controller, name="K"), end="\n\n")

print(f"Kreiss norm     {ck.kreiss_norm(result.closed_loop):.6f}")
print(f"Transient peak  {ck.transient_peak_norm(result.closed_loop):.6f}")
print(f"Peak gain       {ck.peak_gain_norm(result.closed_loop):.6f}")

certificate = ck.certify_sos(oscillator, result.controller)
print(f"\nThe nonlinear loop: {certificate.message}.")
