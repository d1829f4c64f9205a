"""From the names that a user writes to nodes and states.

A plain name is looked for among the diagram's own signals, then among its blocks' outputs, then among their
inputs, and last inside nested diagrams. A diagram's output that merely repeats a signal inside it stands for
that signal, so that an input added there goes round the loop.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.tuning._checks import unknown_name
from control_kreiss.tuning._diagram._network import Network, Part

# label → the dotted name and node of each signal that it could mean
_Matches = dict[str, list[tuple[str, int]]]


def _base(label: str) -> str:
    return re.sub(r"\[\d+\]$", "", label)


def summarise(labels: Iterable[str]) -> str:
    """Labels for a message, with y[0], y[1], ... as y."""
    labels = list(labels)
    whole = [_base(label) if f"{_base(label)}[0]" in labels else label for label in labels]
    bases = list(dict.fromkeys(whole))
    return bases[0] if len(bases) == 1 else f"[{', '.join(bases)}]"


def find_signals(network: Network, names: Iterable[str], *, as_input: bool = False) -> list[int]:
    """The nodes of the named signals, in order. ``as_input`` prefers the model's input to an output."""
    nodes = []
    for name in names:
        matches = _search(network, network.top, name, "", as_input)
        if not matches and name not in network.aliases:
            raise unknown_name("signal", name, [*network.aliases, *_choices(network.top)])
        for label in sorted(matches, key=lambda label: (len(label), label)):  # y[2] before y[10]
            if len({node for _, node in matches[label]}) > 1:
                choices = ", ".join(repr(path) for path, _ in matches[label])
                raise ValueError(f"several signals are named {label!r}. Choose from: {choices}")
            nodes.append(matches[label][0][1])
        nodes += [] if matches else network.aliases[name]
    return nodes


def _search(network: Network, scope: Part, name: str, path: str, as_input: bool) -> _Matches:
    for block, part in scope.parts.items():
        if name.startswith(f"{block}."):
            return _search(network, part, name[len(block) + 1 :], f"{path}{block}.", as_input)
    own_inputs = _match(name, [(path, scope.inputs)])
    own_outputs = _match(name, [(path, _sources(network, scope))])
    outputs = _match(
        name, [(f"{path}{block}.", _sources(network, part)) for block, part in scope.parts.items()]
    )
    inputs = _match(name, [(f"{path}{block}.", part.inputs) for block, part in scope.parts.items()])
    for label, [(_, node)] in list(own_outputs.items()):
        summed = [source for _, source in outputs.get(label, []) if network.wires[node, source]]
        if len(summed) > 1:  # interconnect has added up outputs that share a name
            own_outputs[label] = outputs[label]
    ranked = [own_inputs, own_outputs, outputs] if as_input else [own_outputs, outputs, own_inputs]
    for matches in [*ranked, inputs]:
        if matches:
            return matches
    nested: _Matches = {}
    for block, part in scope.parts.items():
        for label, found in _search(network, part, name, f"{path}{block}.", as_input).items():
            nested.setdefault(label, []).extend(found)
    return nested


def _match(name: str, ports: list[tuple[str, dict[str, int]]]) -> _Matches:
    matches: _Matches = {}
    for path, nodes in ports:
        for label, node in nodes.items():
            if name in (label, _base(label)):
                matches.setdefault(label, []).append((path + label, node))
    return matches


def _sources(network: Network, scope: Part) -> dict[str, int]:
    """The scope's outputs, each followed back to the block's output that it repeats."""
    inner = {
        port: (label, source)
        for part in scope.parts.values()
        for (label, source), port in zip(_sources(network, part).items(), part.outputs.values(), strict=True)
    }
    nodes = dict(scope.outputs)
    for label, node in scope.outputs.items() if inner else ():
        feeding = np.flatnonzero(network.wires[node])
        if len(feeding) == 1 and network.wires[node, feeding[0]] == 1 and feeding[0] in inner:
            inner_label, source = inner[feeding[0]]
            if inner_label == label or scope is network.top:
                nodes[label] = source
    return nodes


def _choices(scope: Part) -> Iterator[str]:
    for part in (scope, *scope.parts.values()):
        for label in (*part.inputs, *part.outputs):
            yield _base(label)
    for block, part in scope.parts.items():
        inside = _choices(part) if part.parts else map(_base, part.outputs)
        yield from (f"{block}.{name}" for name in inside)


def find_states(network: Network, names: Iterable[str]) -> Array:
    """The indices, among the fixed blocks' states, of those in the named blocks or nested diagrams."""
    owners = [leaf for leaf in network.fixed if leaf.system is not None for _ in range(leaf.system.nstates)]
    states: list[int] = []
    for given in names:
        name = network.block_aliases.get(given, given)
        if any(leaf.name == name for leaf in network.tuned):
            raise ValueError(f"states= names {name!r}, a controller, whose states have no fixed coordinates")
        own = [i for i, leaf in enumerate(owners) if leaf.name == name or leaf.name.startswith(f"{name}.")]
        if not own:
            raise unknown_name("block with states", name, [leaf.name for leaf in owners])
        if owners[own[0]].state_labels is None:
            raise ValueError(
                "the channel is the plant's states, but a transfer function has no state coordinates: give "
                "the plant as a StateSpace, or name the goal's inputs and outputs"
            )
        states += own
    return np.array(list(dict.fromkeys(states)))
