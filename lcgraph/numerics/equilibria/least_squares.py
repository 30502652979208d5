"""Least squares within conditions: SciPy's trust region, and then Gauss-Newton steps on its edge.

References
----------
Lawson, C. L. and Hanson, R. J. (1974). Solving Least Squares Problems, chapter 23.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcgraph.numerics.evaluation.kernel import Array

#: Gives some values and their Jacobian.
Function = Callable[[Array], tuple[Array, Array]]


class Minimum(NamedTuple):
    """Where a search ended."""

    x: Array
    squares: float
    #: What one more step within the conditions would take off the squares.
    remainder: float


def _step(J: Array, r: Array, G: Array, g: Array) -> Array:
    """Minimise |r + J d| where g + G d ≥ 0, as the problem of the least distance."""
    from scipy.optimize import nnls

    scale = 1 / np.where((norms := np.linalg.norm(J, axis=0)) > 0, norms, 1)
    Q, R = np.linalg.qr(np.vstack([J * scale, 1e-7 * np.eye(len(scale))]))
    inverse = np.linalg.inv(R) * scale[:, None]
    free = -inverse @ (r @ Q[: len(r)])
    E, f = G @ inverse, -g - G @ free
    if not (f > 0).any():
        return np.asarray(free)
    lengths = np.linalg.norm(E, axis=1)
    unit = (f / np.where(lengths > 0, lengths, np.inf)).max() or 1.0
    system = np.vstack([E.T, f / unit]) / np.where(lengths > 0, lengths, np.inf)
    goal = np.eye(len(system))[-1]
    gap = system @ nnls(system, goal, maxiter=100 * len(f))[0] - goal
    return np.asarray(free - inverse @ gap[:-1] * unit / (gap[-1] or -1))


def minimum(residuals: Function, margins: Function, x: Array, box: Array) -> Minimum:
    """Search from a valid point. The `margins` must stay at or above 0, and imply the box."""
    from scipy.optimize import least_squares

    def allowed(x: Array) -> Array:
        return residuals(x)[0] + (0 if margins(x)[0].min(initial=0) >= -1e-13 else np.inf)

    def squares(x: Array) -> float:
        return float(np.nan_to_num(np.sum(allowed(x) ** 2), nan=np.inf, posinf=np.inf))

    with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # it moves a start off the box
        x = least_squares(allowed, x, lambda x: residuals(x)[1], box, x_scale="jac", max_nfev=200).x
    with np.errstate(all="ignore"):
        for _ in range(60):
            (r, J), (g, G), now = residuals(x), margins(x), squares(x)
            d = _step(J, r, G, np.maximum(g, 0))
            remainder = float(np.sum((J @ d) ** 2))
            trials = (np.clip(x + d / 2**k, *box) for k in range(12))
            better = next((y for y in trials if squares(y) <= now * (1 + 1e-13)), None)
            if better is None:
                break
            x, is_done = better, remainder < 1e-17 * now or (better == x).all()
            if is_done:
                break
    return Minimum(x, squares(x), remainder)
