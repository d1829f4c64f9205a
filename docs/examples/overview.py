"""A stable plant that amplifies its state: its transient before and after tuning, and its Kreiss map.

The README's picture, docs/overview.png, is a copy of this figure as the manual's build saves it.
"""

import control as ct
import matplotlib.pyplot as plt

import control_kreiss as ck

A = [[-1, 0, 0], [8, -1, 0], [0, 8, -1]]
plant = ct.ss(A, [[1], [0], [0]], [[0, 1, 0], [0, 0, 1]], 0)
poles = ck.goals.Poles(min_decay=1, max_frequency=15)
result = ck.tune(plant, ck.blocks.Gain(), soft=ck.goals.Kreiss(), hard=poles)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), width_ratios=(3, 2), layout="constrained")
ck.transient_response([A, result.closed_loop]).plot(ax=left, label=["no control", "tuned"])
left.set_title("Worst growth of the state")
ck.kreiss_plot(A, ax=right)
right.set_title("Kreiss map, no control")
plt.show()
