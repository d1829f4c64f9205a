"""The network with its tuned blocks taken out, as one system from (w, u) to (z, y).

What arrives at the nodes is a = W v + C x + u, where W holds the wires and the blocks' feedthrough. The nodes
pass on v = a + w, or just w where the loop is open. An output reads v, or at an opening a.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

from control_kreiss.lti._algebra import stack, static
from control_kreiss.lti._system import EPS, Array, System
from control_kreiss.tuning._diagram._network import Leaf, Network


@dataclass(frozen=True, eq=False)
class Taps:
    """One side of a channel: nodes, then states of the fixed blocks."""

    nodes: Sequence[int] = ()
    states: Sequence[int] | Array = ()

    def __len__(self) -> int:
        return len(self.nodes) + len(self.states)


def reachability(links: Array) -> Array:
    """Entry (i, j) says whether a chain of links, perhaps an empty one, leads from j to i."""
    if not links.any():
        return np.eye(len(links), dtype=bool)
    return np.isfinite(shortest_path(scipy.sparse.csr_matrix(links != 0), unweighted=True))


def loop_inverse(gain: Array) -> Array | None:
    """(I − gain)⁻¹ with its structural zeros exact, or None if rounding cannot tell I − gain from singular."""
    identity = np.eye(len(gain))
    try:
        inverse = np.linalg.inv(identity - gain)
    except np.linalg.LinAlgError:
        return None
    # The diagonal of |inverse| |gain| is the loop's sensitivity to rounding, whatever the signals' units.
    if not (np.abs(inverse) * np.abs(gain).T).sum(axis=1).max(initial=0) < 1e-3 / EPS:
        return None
    return inverse


def open_plant(network: Network, inputs: Taps, outputs: Taps, openings: Sequence[int]) -> System:
    """The system from the inputs and the tuned blocks' outputs to the outputs and the tuned blocks' inputs."""
    fixed = [leaf.system for leaf in network.fixed if leaf.system is not None]
    blocks = stack(static(np.zeros((0, 0)), network.dt), *fixed)
    into, out_of = _nodes(network.fixed)
    y, u = _nodes(network.tuned)
    n, nodes = blocks.nstates, np.eye(len(network.wires))
    W = network.wires.copy()
    W[np.ix_(out_of, into)] += blocks.D
    closed = np.ones((len(W), 1))
    closed[list(openings)] = 0
    inverse = loop_inverse(closed * W)
    if inverse is None:
        raise ValueError(
            "the diagram is ill-posed: the feedthrough round a loop of fixed blocks has gain 1, so its "
            "signals have no unique value"
        )

    # Each column belongs to a state, an input at a node, an input at a state, or a control.
    def columns(x: Array | None = None, w: Array | None = None, u: Array | None = None) -> Array:
        rows = len(next(M for M in (x, w, u) if M is not None))
        sizes = (n, len(inputs), sum(len(leaf.ports.outputs) for leaf in network.tuned))
        return np.hstack(
            [np.zeros((rows, size)) if M is None else M for M, size in zip((x, w, u), sizes, strict=True)]
        )

    at_nodes = np.hstack([nodes[:, list(inputs.nodes)], np.zeros((len(W), len(inputs.states)))])
    at_states = np.hstack([np.zeros((n, len(inputs.nodes))), np.eye(n)[:, list(inputs.states)]])
    driven = columns(x=nodes[:, out_of] @ blocks.C, u=nodes[:, u])
    v = (inverse * reachability(closed * W)) @ (closed * driven + columns(w=at_nodes))
    read = np.where(closed, v, W @ v + driven)
    top = columns(x=blocks.A, w=at_states) + blocks.B @ v[into]
    bottom = np.vstack([read[list(outputs.nodes)], columns(x=np.eye(n)[list(outputs.states)]), v[y]])
    return System(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], network.dt)


def _nodes(leaves: Sequence[Leaf]) -> tuple[list[int], list[int]]:
    inputs = [node for leaf in leaves for node in leaf.ports.inputs.values()]
    return inputs, [node for leaf in leaves for node in leaf.ports.outputs.values()]
