"""All the tuned blocks together: one vector of variables in, the matrix Θ out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from control_kreiss.lti._algebra import continuous_poles
from control_kreiss.lti._system import Array, System
from control_kreiss.tuning._blocks._base import Block
from control_kreiss.tuning._blocks._place import Place
from control_kreiss.tuning._blocks._slot import Slot
from control_kreiss.tuning._diagram._layout import Layout
from control_kreiss.tuning._diagram._loop import Loop
from control_kreiss.tuning._diagram._network import Network
from control_kreiss.tuning._diagram._open import Taps, open_plant

# Poles this far below the fastest are integrators, split by rounding.
_INTEGRATOR = 1e-7
# Starts are drawn over at most this range above the slow poles: the fast modes of a fine grid are no target.
_WIDEST_BAND = 1e4


class Controller:
    """The slots side by side, in the order of the network's tuned blocks."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self.slots = tuple(slots)
        self.layout = Layout({slot.place.name: (slot.nstates, *slot.place.shape) for slot in slots})
        self.lower = np.concatenate([slot.lower for slot in slots])
        self.upper = np.concatenate([slot.upper for slot in slots])
        ends = np.cumsum([slot.size for slot in slots])
        self._ranges = [slice(end - slot.size, end) for slot, end in zip(slots, ends, strict=True)]
        self.size = int(ends[-1])

    def split(self, x: Array) -> list[tuple[Slot, Array]]:
        """Each slot with its own part of x."""
        return [(slot, x[own]) for slot, own in zip(self.slots, self._ranges, strict=True)]

    def matrix(self, x: Array) -> Array:
        return self.layout.assemble([slot.matrix(own) for slot, own in self.split(x)])

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Θ and its derivative."""
        matrices, jacobians = zip(*(slot.linearise(own) for slot, own in self.split(x)), strict=True)
        return self.layout.assemble(matrices), self.layout.assemble_derivative(jacobians)

    def generic(self, seed: int, level: float = 1.0) -> Array:
        """A point in general position."""
        rng = np.random.default_rng(seed)
        return np.concatenate([slot.generic(rng, level) for slot in self.slots])

    def holding(self, variables: Array, x: Array) -> "Controller":
        """The controller with the marked variables fixed at their values in x."""
        pairs = zip(self.split(x), self.split(variables), strict=True)
        return Controller([slot.holding(held, own) for (slot, own), (_, held) in pairs])


def frequency_band(networks: Sequence[Network], hints: Sequence[float] = ()) -> tuple[float, float]:
    """The slowest and fastest frequency of interest: those of the models' poles, and those that goals name."""
    dt = networks[0].dt
    plants = [open_plant(network, Taps(), Taps(), ()) for network in networks]
    rates = np.concatenate([np.abs(continuous_poles(np.linalg.eigvals(G.A), dt)) for G in plants])
    if dt:
        rates = np.minimum(rates, np.pi / dt)
    fastest = max(
        rates.max(initial=0), *(0 if dt else np.abs(G.A).max(initial=0) * _INTEGRATOR for G in plants)
    )
    rates = np.concatenate([rates[rates > _INTEGRATOR * (1 / dt if dt else fastest)], hints])
    if rates.size == 0:
        rates = np.array([0.1 / dt if dt else 1.0])
    slow, fast = rates.min(), max([min(rates.max(), _WIDEST_BAND * rates.min()), *hints])
    fast = min(2 * fast, 2 / dt) if dt else 2 * fast
    return min(slow / 2, fast / 4), fast


def build_controller(network: Network, blocks: Mapping[str, Block], band: tuple[float, float]) -> Controller:
    """Put each structure in its place in the network."""
    plant = open_plant(network, Taps(), Taps(), ())
    sizes = [(len(leaf.ports.outputs), len(leaf.ports.inputs)) for leaf in network.tuned]
    owner_of_u, owner_of_y = (np.repeat(np.arange(len(sizes)), counts) for counts in zip(*sizes, strict=True))
    slots = []
    for index, leaf in enumerate(network.tuned):
        labels = tuple(leaf.ports.inputs), tuple(leaf.ports.outputs)
        seen = _seen_by(plant, owner_of_u == index, owner_of_y == index, np.zeros(plant.D.T.shape))
        place = Place(leaf.name, *labels, seen, band, leaf.system, network.timebase)
        if len(sizes) > 1 and not place.plant_responses.any():  # the way round leads through other blocks
            gains = replace(place, plant=plant).gain(place.centre) * (owner_of_u[:, None] == owner_of_y)
            place = replace(
                place, plant=_seen_by(plant, owner_of_u == index, owner_of_y == index, -0.3 * gains)
            )
        slots.append(Slot(blocks[leaf.name], place))
    return Controller(slots)


def _seen_by(plant: System, u: Array, y: Array, gains: Array) -> System:
    """From the marked controls to the marked measurements, with the others closed by static gains."""
    columns, rows = np.argsort(~u, kind="stable"), np.argsort(~y, kind="stable")
    ordered = System(plant.A, plant.B[:, columns], plant.C[rows], plant.D[np.ix_(rows, columns)], plant.dt)
    loop = Loop(ordered, int((~y).sum()), int((~u).sum()), np.zeros(0, dtype=bool))
    return loop.close(gains[np.ix_(~u, ~y)]).system
