"""One model as the goals see it: they ask for loops by signal names, and get compiled arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from control_kreiss.lti._algebra import difference, product, stack, static
from control_kreiss.lti._structure import irreducible_blocks
from control_kreiss.lti._system import Array, System
from control_kreiss.tuning._checks import unknown_name
from control_kreiss.tuning._diagram._layout import Layout
from control_kreiss.tuning._diagram._loop import Loop
from control_kreiss.tuning._diagram._names import find_signals, find_states
from control_kreiss.tuning._diagram._network import Network
from control_kreiss.tuning._diagram._open import Taps, open_plant, reachability


class View:
    """``theta`` is a controller in general position, with a zero only where the structure has one.

    ``rate`` is a slow frequency of the model.
    """

    def __init__(self, network: Network, layout: Layout, theta: Array, rate: float) -> None:
        self.network, self.layout, self.theta, self.rate = network, layout, theta, rate

    def inputs(self, names: Sequence[str]) -> Taps:
        return Taps(find_signals(self.network, names, as_input=True))

    def outputs(self, names: Sequence[str]) -> Taps:
        return Taps(find_signals(self.network, names))

    def states(self, blocks: Sequence[str] = ()) -> Taps:
        """The states of the named blocks, or of all the fixed ones."""
        dynamic = [leaf.name for leaf in self.network.fixed if leaf.system.nstates]
        return Taps(states=find_states(self.network, blocks or dynamic))

    def loop(self, inputs: Taps, outputs: Taps, openings: Sequence[str] = ()) -> Loop:
        """The channel, with every state of the model."""
        plant = open_plant(self.network, inputs, outputs, find_signals(self.network, openings))
        return Loop(
            plant, self.layout.ninputs, self.layout.noutputs, np.ones(self.layout.nstates, dtype=bool)
        )

    def in_loop(self, taps: Taps, openings: Sequence[str]) -> bool:
        """Whether wires and blocks, whatever their gains, lead from these signals back to them."""
        links = np.abs(self.network.wires)
        for ports in [block.ports for blocks in (self.network.fixed, self.network.tuned) for block in blocks]:
            links[np.ix_(list(ports.outputs.values()), list(ports.inputs.values()))] = 1
        links[find_signals(self.network, openings)] = 0
        nodes = list(taps.nodes)
        return bool((links[nodes] @ reachability(links)[:, nodes]).any())

    @cached_property
    def whole(self) -> Loop:
        """All the poles of the closed loop."""
        return self.loop(Taps(), Taps())

    def opened(self, openings: Sequence[str]) -> Loop:
        """The poles with the loop open there, less the integrators that the openings leave in no loop."""
        if not openings:
            return self.whole
        loop = self.loop(Taps(), Taps(), openings)
        blocks = irreducible_blocks(loop.magnitudes(self.theta).A)
        poles = np.diagonal(loop.close(self.theta).system.A)
        alone = np.bincount(blocks)[blocks] == 1
        integrator = 1 if self.network.dt else 0
        return loop.select(~(alone & (poles == integrator)))

    def block(self, name: str) -> Loop:
        """The poles of one block on its own."""
        nu, ny, dt = self.layout.noutputs, self.layout.ninputs, self.network.dt
        kept, A = np.zeros(self.layout.nstates, dtype=bool), np.zeros((0, 0))
        fixed = {leaf.name: leaf.system for leaf in self.network.fixed}
        if name in self.layout.states:
            kept[self.layout.states[name]] = True
        elif name in fixed:
            A = fixed[name].A
        else:
            raise unknown_name("block", name, [*self.layout.states, *fixed])
        return Loop(
            System(A, np.zeros((len(A), nu)), np.zeros((ny, len(A))), np.zeros((ny, nu)), dt), ny, nu, kept
        )


def shaped(loop: Loop, minus: System | None, weight: System | None, input_weight: System | None) -> Loop:
    """The loop whose channel is weight · (channel − minus) · input_weight."""
    plant, dt = loop.plant, loop.plant.dt
    if minus is not None:
        plant = difference(plant, stack(minus, static(np.zeros((loop.ny, loop.nu)), dt)))
    if weight is not None:
        plant = product(stack(weight, static(np.eye(loop.ny), dt)), plant)
    if input_weight is not None:
        plant = product(plant, stack(input_weight, static(np.eye(loop.nu), dt)))
    return Loop(plant, loop.ny, loop.nu, loop.kept)
