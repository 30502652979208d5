"""The canonical equation of adaptive dynamics, ds/dt = V(s) × gradient(s), within bounds."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.covariance import covariance_factor
from lcgraph.analysis.invasion.landscape import Landscape, Slopes
from lcgraph.errors import ConvergenceError, InputError, listing, located, warn
from lcgraph.numerics.evaluation.kernel import Array, Mask

_MOST_STEPS = 20_000
#: The share of a trait's range that one step may cross. A constant velocity has no error to keep
#: steps short, and a long one could pass over a peak.
_LONGEST_MOVE = 0.03


def _matrix(landscape: Landscape, given: Any) -> Array:
    names = list(landscape.names)
    with located("covariance"):
        if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
            if np.shape(given) not in ((), (len(names),) * 2):
                raise InputError(
                    f"give a variance, or a matrix with a row for each of {listing(names)}."
                )
            given = (
                pd.DataFrame(given, names, names) if np.ndim(given) else dict.fromkeys(names, given)
            )
        labels, factor = covariance_factor(given)
        if set(labels) != set(names):
            raise InputError(f"its labels must be the traits, {listing(names)}.")
    factor = factor[[labels.index(name) for name in names]]
    return np.asarray(factor @ factor.T / np.outer(landscape.width, landscape.width))


class _Flow:
    """The motion of the traits, as shares z of their ranges."""

    def __init__(self, landscape: Landscape, covariance: Any, resident: Array) -> None:
        self._landscape, self._is_bounded = landscape, covariance is None
        #: The population goes on from its last equilibrium, for as long as that attracts.
        self._resident = resident[None]
        #: The last place found to have no resident.
        self._lost = np.full(len(landscape.names), np.inf)
        #: The traits at which the velocity was last taken, with their resident.
        self._last = self._lost, self._resident
        self._covariance: Callable[[Array], Array]
        if covariance is None:
            self._covariance = lambda z: np.diag(z * (1 - z))
        elif callable(covariance):
            self._covariance = lambda z: _matrix(
                landscape, covariance(landscape.series(landscape.unscaled(z), "traits"))
            )
        else:
            constant = _matrix(landscape, covariance)
            self._covariance = lambda _: constant

    def _slopes(self, z: Array, second: bool) -> Slopes:
        return self._landscape.slopes(self._landscape.unscaled(z[None]), second, self._resident)[0]

    def _mobility(self, z: Array, held: Mask) -> Array:
        """Return V, with the bounds pushing back just enough to keep the `held` traits still."""
        V = self._covariance(np.clip(z, 0, 1))
        V = V - V[:, held] @ np.linalg.pinv(V[np.ix_(held, held)]) @ V[held]
        return np.asarray(V * np.outer(~held, ~held))

    def velocity(self, z: Array, held: Mask) -> Array:
        """Return dz/dt, or NaN where there is no resident."""
        slopes = self._slopes(z, False)
        self._last = z.copy(), slopes.x
        if np.isnan(slopes.gradient).any():
            self._lost = z.copy()
        return np.asarray(self._mobility(z, held) @ (slopes.gradient[0] * self._landscape.width))

    def jacobian(self, z: Array, held: Mask) -> Array:
        """Return the slope of the velocity, but for that of a user's covariance."""
        width = self._landscape.width
        slopes = self._slopes(z, True)
        result = self._mobility(z, held) @ (slopes.jacobian[0] * np.outer(width, width))
        result += self._is_bounded * np.diag((1 - 2 * z) * slopes.gradient[0] * width)
        return np.asarray(np.nan_to_num(result))

    def held(self, z: Array) -> Mask:
        """Mark the traits that a bound stops: the fewest that leave no motion outwards."""
        from scipy.optimize import nnls

        outward = 1.0 * (z >= 1) - (z <= 0)
        held = outward != 0
        if self._is_bounded or not held.any():
            return np.zeros(len(z), dtype=bool)
        slopes = self._slopes(z, False)
        values, vectors = np.linalg.eigh(self._covariance(np.clip(z, 0, 1)))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        pushes, _ = nnls(
            (root * outward)[:, held],
            root @ np.nan_to_num(slopes.gradient[0] * self._landscape.width),
        )
        held[held] = pushes > 0
        return np.asarray(held)

    def steps(self, z: Array, until: float) -> Iterator[tuple[float, Array, Any]]:
        """Yield the time, the traits and an interpolant after each step that can be taken."""
        from scipy.integrate import BDF, LSODA

        # LSODA takes a quarter of the evaluations, but cannot step back from an edge or a jump.
        time, is_smooth, longest = 0.0, True, np.inf
        while time < until:
            held, began = self.held(z), time
            speed = np.abs(self.velocity(z, held)).max()
            is_smooth &= bool(speed > 1e-200)
            solver = (LSODA if is_smooth else BDF)(
                lambda _, z, held=held, fill=0 if is_smooth else np.nan: np.nan_to_num(
                    self.velocity(z, held), nan=fill
                ),
                time,
                z,
                min(until, 1e300),
                first_step=min(1e-6 / speed, until - time) if is_smooth else None,
                jac=lambda _, z, held=held: self.jacobian(z, held),
                max_step=longest,
                rtol=1e-9,
                atol=1e-11,
            )
            while time < until and (self.held(z) == held).all():
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    solver.step()
                is_slow = solver.status == "failed" or solver.step_size < 1e-6 * (time - began)
                if is_smooth and (is_slow or np.isfinite(self._lost).any()):
                    is_smooth, self._lost = False, np.full(len(z), np.inf)
                    break
                if solver.status == "failed" or np.abs(self._lost - z).max() < 1e-5:
                    return
                leap = np.abs(solver.y - z).max() / _LONGEST_MOVE
                if leap > 1 and solver.step_size > 1e-9 * time:
                    longest = 0.7 * solver.step_size / leap
                    break
                between, before, time = solver.dense_output(), time, solver.t
                if (self.held(solver.y) != held).any():
                    for _ in range(40):  # to the moment at which a bound catches or lets go
                        middle = (before + time) / 2
                        before, time = (
                            (middle, time)
                            if (self.held(between(middle)) == held).all()
                            else (before, middle)
                        )
                z = np.clip(between(time), 0, 1)
                is_near = np.abs(self._last[0] - z).max() < 1e-6
                if np.isfinite(
                    resident := self._last[1] if is_near else self._slopes(z, False).x
                ).all():
                    self._resident = resident
                yield time, z, between
                if leap < 0.1 and solver.step_size > 0.9 * longest:
                    longest = np.inf
                    break


def trajectory(
    landscape: Landscape, start: Array, until: float | None, times: Array | None, covariance: Any
) -> pd.DataFrame:
    """See `Invasion.trajectory`."""
    z = (start - landscape.low) / landscape.width
    if z.min() < 0 or z.max() > 1:
        raise InputError("the start must lie within the bounds of the traits.")
    resident = landscape.resident(start)._point
    (pace,) = landscape.paces(resident[None], start[None])
    flow = _Flow(landscape, covariance, resident)
    noise = 1e-13 * pace * np.abs(flow._covariance(np.full(len(z), 0.5))).max()
    recorded = {0.0: z} if times is None or times[0] == 0 else {}
    time, end, is_resting = 0.0, np.inf if until is None else until, False

    def rests(z: Array) -> bool:
        """Whether one step of Newton's method, or the speed itself, says that nothing is left."""
        held = flow.held(z)
        velocity = flow.velocity(z, held)
        if not np.isfinite(velocity).all():
            return False
        J = flow.jacobian(z, held)
        way = np.linalg.lstsq(J, velocity, rcond=1e-9)[0]
        is_near = np.abs(way).max() < 1e-10 and np.abs(J @ way - velocity).max() <= noise
        return bool(
            np.abs(velocity).max() <= noise
            or (is_near and np.linalg.eigvals(J).real.max() <= noise)
        )

    if until is not None or not (is_resting := rests(z)):
        for count, (time, now, between) in enumerate(flow.steps(z, end)):
            if times is None:
                recorded[time] = now
            else:
                recorded |= {t: between(t) for t in times[len(recorded) :] if t <= time}
            if is_resting := until is None and np.abs(now - z).max() < 1e-8 and rests(now):
                break
            if count > _MOST_STEPS:
                raise ConvergenceError("the traits do not come to rest; give until=.")
            z = now
    if time < end and not is_resting:
        is_edge = np.abs(flow._lost - z).max() < 1e-3
        why = "beyond, there is no resident to invade" if is_edge else "the gradient jumps there"
        warn(f"the traits stop at time {time:.6g}: {why}.")
    path = landscape.unscaled(np.reshape(list(recorded.values()), (-1, len(z))))
    return pd.DataFrame(
        path, index=pd.Index(recorded, name="time", dtype=float), columns=landscape.names
    )
