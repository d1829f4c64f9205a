"""The public benchmark systems, read from the folder that CONTROL_KREISS_DATA names."""

import os
from pathlib import Path

import numpy as np

SLICOT = [f"slicot/{name}" for name in ("building", "pde", "CDplayer", "heat", "random", "iss", "beam")]


def data_path(name):
    """The path of a file in the data folder. Without it, NotImplementedError: in ``setup`` asv then skips."""
    folder = os.environ.get("CONTROL_KREISS_DATA")
    if not folder or not (Path(folder) / name).exists():
        raise NotImplementedError(f"set CONTROL_KREISS_DATA to a folder that holds {name}")
    return Path(folder) / name


def load(name):
    """The arrays of "slicot/iss", "compleib/AC3" and the like, by their keys."""
    with np.load(data_path(f"{name}.npz")) as arrays:
        return dict(arrays)


def load_system(name):
    """(A, B, C), with B = C = I for a matrix."""
    arrays = load(name)
    identity = np.eye(len(arrays["A"]))
    return arrays["A"], arrays.get("B", identity), arrays.get("C", identity)
