"""What the data of both plots share: one system or a list of them, and their names."""

from typing import Any

from control_kreiss.lti._convert import as_system, is_system_list
from control_kreiss.lti._system import System


def named_systems(sys: Any, dt: float | None, max_states: int | None) -> list[tuple[str, System]]:
    """Each system with its name for a legend: python-control's own, or else its place in the list."""
    given = {f"sys[{i}]": item for i, item in enumerate(sys)} if is_system_list(sys) else {"sys": sys}
    return [
        (
            getattr(item, "name", None) or f"system {number}",
            as_system(item, dt=dt, max_states=max_states, allow_matrix=True, name=label),
        )
        for number, (label, item) in enumerate(given.items(), 1)
    ]
