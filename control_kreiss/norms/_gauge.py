"""The size of a sample of an impulse response: its norm as a map between two vector norms."""

from dataclasses import dataclass

import numpy as np

from control_kreiss.lti._impulse import Modes
from control_kreiss.lti._system import Array


@dataclass(frozen=True, eq=False)
class Gauge:
    """The largest ‖Lᵀ g R‖ over the columns L of ``outputs`` and R of ``inputs``; None leaves a side alone."""

    outputs: Array | None = None
    inputs: Array | None = None

    @property
    def euclidean(self) -> bool:
        return self.outputs is None and self.inputs is None

    @property
    def stretch(self) -> float:
        """The most by which a height can exceed the 2-norm."""
        return _corner_length(self.outputs) * _corner_length(self.inputs)

    def __call__(self, G: Array) -> Array:
        """The heights of (k, p, m) samples."""
        if not self.euclidean or min(G.shape[1:]) == 1:
            return self.bound(G)
        G = G.swapaxes(1, 2) if G.shape[1] < G.shape[2] else G
        return np.sqrt(np.linalg.eigvalsh(G.conj().swapaxes(1, 2) @ G)[:, -1])

    def bound(self, G: Array) -> Array:
        """A cheap upper bound on how far each matrix in the last two axes can move a height."""
        return np.sqrt(self._squares(G).max(axis=(-2, -1)))

    def from_columns(self, bounds: Array) -> Array:
        """`bound`, given only (k, m) bounds on the 2-norms of the columns."""
        sizes = (
            np.linalg.norm(bounds, axis=1) if self.inputs is None else (bounds @ abs(self.inputs)).max(axis=1)
        )
        return sizes * _corner_length(self.outputs)

    def amplitudes(self, modes: Modes) -> Array:
        """The greatest height of each mode over all its phases."""
        return _reach(modes.C, self.outputs, modes.real) * _reach(modes.B.T, self.inputs, modes.real)

    def pieces(self, g: Array, count: int) -> tuple[Array, Array, Array, Array]:
        """The ``count`` largest singular values or subchannels of a sample: (values, indices, u, v).

        The rows of u and v have norm 1 in the dual of the output norm and in the input norm, and uᴴ g v is the
        value.
        """
        if self.euclidean:
            U, values, Vh = np.linalg.svd(g, full_matrices=False)
            return values[:count], np.arange(len(values[:count])), U.T[:count], Vh[:count].conj()
        squares = self._squares(g)
        indices = np.argsort(-squares, axis=None, kind="stable")[:count]
        rows, columns = np.unravel_index(indices, squares.shape)
        if self.inputs is None:
            assert self.outputs is not None
            u = self.outputs.T[rows]
            v = _normalised((u @ g).conj())
        else:
            v = self.inputs.T[columns]
            u = _normalised(v @ g.T) if self.outputs is None else self.outputs.T[rows]
            u = u * _normalised(((u.conj() @ g) * v).sum(axis=1, keepdims=True))
        return np.sqrt(squares[rows, columns]), indices, u, v

    def _squares(self, G: Array) -> Array:
        """The squared Frobenius norm of each subchannel."""
        G = G if self.inputs is None else G @ self.inputs
        G = G if self.outputs is None else self.outputs.T @ G
        squares = (G * G.conj()).real
        squares = squares if self.inputs is not None else squares.sum(axis=-1, keepdims=True)
        return squares if self.outputs is not None else squares.sum(axis=-2, keepdims=True)


class SignedGauge(Gauge):
    """The value of a real scalar response, so that only its positive side counts."""

    def __call__(self, G: Array) -> Array:
        return G[:, 0, 0]


def _corner_length(corners: Array | None) -> float:
    """Unit vectors all have one length, and so do sign vectors."""
    return 1.0 if corners is None else float(np.linalg.norm(corners[:, 0]))


def _reach(vectors: Array, corners: Array | None, real: bool) -> Array:
    """The size of each column; for a real mode, the major axis of the ellipse that its real part traces."""
    if corners is not None:
        return abs(corners.T @ vectors).max(axis=0)
    squares = (vectors * vectors.conj()).real.sum(axis=0)
    return np.sqrt((squares + abs((vectors * vectors).sum(axis=0))) / 2 if real else squares)


def _normalised(rows: Array) -> Array:
    """Rows of length 1. A zero row has every direction, and gets the first."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.where(lengths > 0, rows / np.where(lengths > 0, lengths, 1), np.eye(1, rows.shape[1]))
