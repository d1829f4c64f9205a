"""A model as one flat network, in which every scalar signal is a numbered node."""

from dataclasses import dataclass, field

from control_kreiss.lti._system import Array, System


@dataclass(frozen=True, eq=False)
class Part:
    """A block or a diagram: the nodes of its signals by label, and the parts inside it by name."""

    inputs: dict[str, int]
    outputs: dict[str, int]
    parts: dict[str, "Part"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Leaf:
    """A block that is not looked into, under its dotted name.

    ``system`` is None only for a tuned block with nothing usable in its place. ``state_labels`` is None where
    the states have no meaning, as those of a transfer function.
    """

    name: str
    ports: Part
    system: System | None
    state_labels: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Network:
    """``wires[i, j]`` is the gain from node j to node i, outside the blocks.

    The leaves are sorted by name, so that the order in which a diagram lists its blocks changes nothing.
    ``timebase`` is python-control's ``dt``. ``aliases`` are further names for groups of signals, and
    ``block_aliases`` for blocks. ``description`` says in words how the loop is closed.
    """

    top: Part
    wires: Array
    fixed: tuple[Leaf, ...]
    tuned: tuple[Leaf, ...]
    timebase: float | bool
    description: str
    aliases: dict[str, list[int]] = field(default_factory=dict)
    block_aliases: dict[str, str] = field(default_factory=dict)

    @property
    def dt(self) -> float:
        return float(self.timebase)
