"""A limited-memory BFGS model of the curvature that no exact Hessian gives."""

import numpy as np

from slpmodel.problem import Floats
from slpmodel.steps.second_order.entries import Entries
from slpmodel.steps.second_order.quadratic import Curvature

DAMPING = 0.2
"""Powell's: an update keeps at least this share of the curvature that the model had along s."""

AGEING = 0.7
SHARED = 0.1
"""In the diagonal's estimate a pair weighs `AGEING` of the next one, and every variable counts as
having moved the `SHARED` part of the mean move."""

LEAST_LEVEL = 1e-3
"""The latest pair lowers the diagonal by no more than this factor."""

NEGLIGIBLE = 1e-3
"""An eigenvalue this near to the diagonal's is left out, which saves the QP a dense row."""


def bfgs(steps: Floats, changes: Floats) -> Curvature:
    """B from k steps s and the changes y of the gradient along them, both of shape (k, n).

    The damped updates start from a diagonal D with Dⱼ ∝ ‖yⱼ‖ / ‖sⱼ‖. That is exact for a separable
    quadratic, whatever its units, and 0 for a variable that enters linearly.
    """
    lengths = np.abs(steps).max(axis=1, keepdims=True)
    curved = np.flatnonzero(changes.any(axis=0))
    steps, changes = (steps / lengths)[:, curved], (changes / lengths)[:, curved]
    if not steps.any():
        return Curvature()
    weights = AGEING ** np.arange(len(steps))[::-1]
    moves = weights @ steps**2
    root = ((weights @ changes**2) / (moves + SHARED**2 * moves.mean())) ** 0.25
    root = np.maximum(root, 1e-10 * root.max())
    if not root.any():
        return Curvature()
    root *= np.sqrt(_level(steps * root, changes / root))
    basis, spectrum = _updated(steps * root, changes / root)
    vectors = Entries.of(basis.T * root)
    vectors = vectors._replace(columns=curved[vectors.columns])
    return Curvature(Entries(curved, curved, root**2), vectors, spectrum - 1)


def _level(steps: Floats, changes: Floats) -> float:
    """The curvature that the latest convex pair saw."""
    products, squares = (steps * changes).sum(axis=1), (steps**2).sum(axis=1)
    convex = np.flatnonzero(products > 1e-8 * np.sqrt(squares * (changes**2).sum(axis=1)))
    return max(products[convex[-1]] / squares[convex[-1]], LEAST_LEVEL) if len(convex) else 1.0


def _updated(steps: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors and eigenvalues in which I differs from its damped BFGS updates."""
    span, coordinates = np.linalg.qr(np.concatenate([steps, changes]).T)
    model = np.eye(len(coordinates))
    for s, y in zip(*np.split(coordinates.T, 2), strict=True):
        image = model @ s
        expected, seen = s @ image, s @ y
        if not expected > 1e-12 * (s @ s):
            continue
        if seen < DAMPING * expected:
            share = (1 - DAMPING) * expected / (expected - seen)
            y = share * y + (1 - share) * image
        model += np.outer(y, y / (s @ y)) - np.outer(image, image / expected)
    spectrum, rotation = np.linalg.eigh(model)
    differs = np.abs(spectrum - 1) > NEGLIGIBLE
    return span @ rotation[:, differs], spectrum[differs].clip(1e-10)
