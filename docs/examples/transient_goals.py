"""One non-normal plant, tuned in turn for four measures of its transient, and the peaks that result.

The plant is a chain in which each stage amplifies the one before. It is stable, but some initial states grow
a great deal before they decay. A bounded gain leads from the last two stages to the first two.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_kreiss as ck
from control_kreiss import blocks, goals

A = np.diag([-0.2, -0.4, -0.6, -0.8]) + 3 * np.eye(4, k=-1)
plant = ct.ss(A, np.eye(4)[:, :2], np.eye(4)[2:], 0)
block = blocks.Gain(bounds={"K": (-10, 10)})
decay = goals.Poles(min_decay=0.1)

measures = [goals.Kreiss(), goals.TransientPeak(), goals.H2(states="plant"), goals.NumericalAbscissa()]
results = {goal.name: ck.tune(plant, block, soft=goal, hard=decay) for goal in measures}

print(f"{'tuned for':18}", *(f"{goal.name:>18}" for goal in measures))
controllers = {"no control": 0} | {name: result.controller for name, result in results.items()}
table = {name: ck.evaluate(plant, measures, controller=K) for name, K in controllers.items()}
for name, values in table.items():
    print(f"{name:18}", *(f"{value:18.4f}" for value in values))

loops = [ct.ss(result.closed_loop, name=name) for name, result in results.items()]
ck.transient_response(loops, np.linspace(0, 12, 600)).plot()
plt.show()
