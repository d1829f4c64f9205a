"""From the search's outcome to the result, with its message and its table."""

import math
from collections.abc import Sequence

import numpy as np

from control_kreiss.lti._system import Array, System
from control_kreiss.tuning._blocks._slot import Slot
from control_kreiss.tuning._diagram._open import Taps
from control_kreiss.tuning._diagram._view import View
from control_kreiss.tuning._result import Named, TuningResult, TuningRun
from control_kreiss.tuning._search._run import Run
from control_kreiss.tuning._search._search import Outcome
from control_kreiss.tuning._setup import Setup


def build_result(setup: Setup, outcome: Outcome, runs: Sequence[Run], remarks: Sequence[str]) -> TuningResult:
    """``remarks`` say what cut the search short."""
    problem, measurement = setup.problem, outcome.measurement
    x = outcome.x[: problem.controller.size]
    slots, theta = problem.controller.split(x), problem.controller.matrix(x)
    parameters = {slot.place.name: slot.parameters(own) for slot, own in slots}
    success = outcome.rank(problem.nsoft)[0] == 0
    message = "; ".join([_verdict(setup, outcome), *remarks, *_failures(runs), *setup.notes])
    message = f"{message[0].upper()}{message[1:]}."
    table = [
        f"Tuning {'succeeded' if success else 'failed'}. {message}",
        f"Loop: {setup.views[0].network.description}",
        "",
        *_goal_rows(setup, outcome),
        *(row for slot, _ in slots for row in _block_rows(slot, parameters[slot.place.name])),
    ]
    return TuningResult(
        success,
        message,
        measurement.values[: problem.nsoft],
        measurement.values[problem.nsoft :],
        tuple(_summary(run) for run in runs),
        {slot.place.name: _tuned_block(slot, own) for slot, own in slots},
        parameters,
        tuple(_closed_loop(view, theta) for view in setup.views),
        tuple(zip(problem.terms, measurement.readings, strict=True)),
        "\n".join(table),
    )


def _verdict(setup: Setup, outcome: Outcome) -> str:
    problem, values = setup.problem, outcome.measurement.values
    if setup.obstacle:
        return setup.obstacle
    if outcome.measurement.faults:
        return f"no stabilising controller was found: {outcome.measurement.faults[0]}"
    failed = {
        term.index: f"{term.goal.name} ({term.channel.label}) is {_above_one(values[term.index])}"
        for term in problem.terms
        if term.index >= problem.nsoft and not values[term.index] <= 1
    }
    if failed:
        return f"the hard goals could not be met; at the best attempt {', '.join(failed.values())}"
    return "the loop is stable" + " and every hard goal is met" * (len(values) > problem.nsoft)


def _above_one(value: float) -> str:
    """With enough digits to show that the value exceeds 1."""
    return f"{value:.4g}" if value > 1.001 else f"{value:.12g}"


def _failures(runs: Sequence[Run]) -> list[str]:
    failed = [run.status for run in runs if run.status and run.status.startswith("failed")]
    return [f"{len(failed)} of {len(runs)} starts {failed[0]}"] if failed else []


def _summary(run: Run) -> TuningRun:
    tracked = run.best and run.best.tracked
    soft, hard = (tracked.soft, tracked.hard) if tracked else (math.inf, math.inf)
    history = np.array(run.history).reshape(-1, 2)
    return TuningRun(run.status or "not needed", soft, hard, len(history), run.evaluations, history)


def _tuned_block(slot: Slot, x: Array) -> Named:
    M, n, place = slot.matrix(x), slot.nstates, slot.place
    system = System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], place.dt)
    return Named(
        system, place.timebase, place.name.rpartition(".")[2], place.input_labels, place.output_labels
    )


def _closed_loop(view: View, theta: Array) -> Named:
    """From w to z. The fixed blocks' states stand in for a side that has no signals."""
    network = view.network
    states = [
        label
        for leaf in network.fixed
        if leaf.system is not None
        for label in leaf.state_labels or [f"x[{i}]" for i in range(leaf.system.nstates)]
    ]
    inputs, outputs = (
        Taps(list(own.values())) if own else Taps(states=np.arange(len(states)))
        for own in (network.top.inputs, network.top.outputs)
    )
    tuned = [
        f"{name.replace('.', '_')}_x[{i}]"
        for name, own in view.layout.states.items()
        for i in range(len(own))
    ]
    labels = (
        list(network.top.inputs) or [f"w[{i}]" for i in range(len(states))],
        list(network.top.outputs) or states,
    )
    distinct = len({*states, *tuned}) == len(states + tuned)
    system = view.loop(inputs, outputs).close(theta).system
    return Named(system, network.timebase, "closed_loop", *labels, states + tuned if distinct else None)


def _goal_rows(setup: Setup, outcome: Outcome) -> list[str]:
    problem, rows = setup.problem, [("Goal", "Kind", "Value", "Channel")]
    for index, value in enumerate(outcome.measurement.values):
        own = [
            pair
            for pair in zip(problem.terms, outcome.measurement.readings, strict=True)
            if pair[0].index == index
        ]
        worst = max(own, key=lambda pair: pair[1].value)[0]
        kind = "soft" if index < problem.nsoft else "hard, met" if value <= 1 else "hard, NOT MET"
        where = f", worst on model {worst.model}" * (len(setup.views) > 1)
        rows.append((worst.goal.name, kind, f"{value:.7g}", worst.channel.label + where))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]
    return lines if len(rows) > 1 else ["No goal but stability."]


def _block_rows(slot: Slot, parameters: dict[str, Array]) -> list[str]:
    rows, width = ["", f"Block {slot.place.name}: {slot.block!r}"], max(map(len, parameters))
    for name, value in parameters.items():
        if value.size:
            prefix = f"  {name.ljust(width)} = "
            rows.append(prefix + np.array2string(value, prefix=prefix, formatter={"float": "{:.6g}".format}))
    return rows
