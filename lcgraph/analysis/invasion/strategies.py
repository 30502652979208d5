"""Singular strategies and their classification."""

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.invasion.landscape import Landscape, Slopes
from lcgraph.analysis.invasion.search import FLAT, Found, Search, inset
from lcgraph.errors import UndefinedError, collecting, warn
from lcgraph.numerics.evaluation.kernel import Array


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SingularStrategy:
    """Trait values at which selection stops; see `Invasion.singular_strategies`.

    Stability concerns the traits that no bound holds, and for a neutral set the directions across
    it. A neutral set is described at one point in its middle.
    """

    #: ``"interior"``, ``"face"``, ``"corner"``, ``"neutral line"`` or ``"neutral set"``.
    kind: str
    #: ``"ESS"``; ``"weak ESS"``, where some mutants are neutral to second order;
    #: ``"branching point"``; or ``"repeller"``, for anything that is not convergence stable.
    classification: str
    #: Whether no nearby mutant has an advantage: H has no positive eigenvalue.
    uninvadable: bool
    #: Whether nearby residents evolve towards it under the default mutational covariance.
    convergence_stable: bool
    #: Whether they do so under any covariance: J + Jᵀ is negative definite.
    strongly_convergence_stable: bool
    #: The resident.
    equilibrium: Equilibrium
    _active: dict[str, str]
    _traits: pd.Series
    _points: pd.DataFrame
    #: Each of these three is the reason, if it does not exist.
    _gradient: pd.Series | str
    _hessian: pd.DataFrame | str
    _jacobian: pd.DataFrame | str

    @property
    def traits(self) -> pd.Series:
        """The values of the traits."""
        return self._traits.copy()

    @property
    def points(self) -> pd.DataFrame:
        """Points along a neutral line from end to end, some of a neutral set, or the one point."""
        return self._points.copy()

    @property
    def active_bounds(self) -> dict[str, str]:
        """``"lower"`` or ``"upper"``, for each trait that selection presses against a bound."""
        return dict(self._active)

    @property
    def reproductive_value(self) -> pd.Series:
        """The resident's reproductive values."""
        return self.equilibrium.reproductive_value

    @property
    def gradient(self) -> pd.Series:
        """The selection gradient, which is zero except at the `active_bounds`."""
        return _existing(self._gradient)

    @property
    def hessian(self) -> pd.DataFrame:
        """H, the second derivatives of fitness by the mutant's traits."""
        return _existing(self._hessian)

    @property
    def jacobian(self) -> pd.DataFrame:
        """J, the derivatives of the gradient (rows) by the resident's traits (columns)."""
        return _existing(self._jacobian)

    def __repr__(self) -> str:
        def shown(point: pd.Series) -> str:
            return ", ".join(f"{name} = {value:.9g}" for name, value in point.items())

        where = f"at {shown(self._traits)}"
        if self.kind == "neutral line":
            where = f"from {shown(self._points.iloc[0])} to {shown(self._points.iloc[-1])}"
        return f"{self.classification} ({self.kind}) {where}"


def _existing(table: pd.Series | pd.DataFrame | str) -> pd.Series | pd.DataFrame:
    if isinstance(table, str):
        raise UndefinedError(table)
    return table.copy()


class SingularStrategies(list[SingularStrategy]):
    """A list of `SingularStrategy`. As an output of `sweep` it gives their `traits`."""

    @property
    def traits(self) -> pd.DataFrame:
        """The traits (columns) of each strategy (rows)."""
        table = pd.DataFrame([strategy.traits for strategy in self]).reset_index(drop=True)
        return table.rename_axis(index="strategy", columns="trait")

    def __repr__(self) -> str:
        return "\n".join(map(repr, self)) or "no singular strategy"


def singular_strategies(landscape: Landscape, resolution: int | None = None) -> SingularStrategies:
    """See `Invasion.singular_strategies`."""
    search = Search(landscape, resolution)
    strategies = SingularStrategies()
    with collecting():  # the starts of the search have given their warnings already
        for found in search.results():
            strategy = _described(landscape, found, search)
            if _is_of_chosen_resident(strategy, landscape, search):
                strategies.append(strategy)
    for note in search.notes:
        warn(note)
    return strategies


def _is_of_chosen_resident(
    strategy: SingularStrategy, landscape: Landscape, search: Search
) -> bool:
    """Tell whether selection stops in the attractor that is meant, and not only in another."""
    if isinstance(strategy._gradient, str):
        return True
    free = [name not in strategy._active for name in landscape.names]
    slopes = (strategy._gradient.to_numpy() * landscape.width)[free]
    bends = (
        0.0 if isinstance(strategy._jacobian, str) else np.abs(strategy._jacobian.to_numpy()).max()
    )
    (pace,) = landscape.paces(strategy.equilibrium._point[None], strategy._traits.to_numpy()[None])
    allowed = 1e3 * FLAT * search.scale(pace) + 1e-9 * bends * landscape.width.max() ** 2
    return bool(np.abs(slopes).max(initial=0) <= allowed)


def _described(landscape: Landscape, found: Found, search: Search) -> SingularStrategy:
    middle = np.argmin(np.linalg.norm(found.points - found.points.mean(axis=0), axis=1))
    z, free = found.points[middle], np.flatnonzero(~found.held)
    traits = landscape.unscaled(z)
    equilibrium = landscape.resident(traits)
    try:
        (slopes, no_jacobian), no_slopes = landscape.checked_slopes(traits, equilibrium), ""
    except UndefinedError as error:  # a corner of fitness, or an infinite slope on a bound
        nearby, _ = landscape.slopes(landscape.unscaled(inset(z)[None]))
        slopes, no_jacobian, no_slopes = Slopes(*(part[0] for part in nearby)), None, str(error)
        if not np.isfinite(slopes.jacobian).all():
            raise
    jacobians = slopes.jacobian[None]
    if no_jacobian:  # at a kink, residents must converge from every side
        sides = z + 1e-6 * np.vstack([np.eye(len(z)), -np.eye(len(z))])
        jacobians = landscape.slopes(landscape.unscaled(sides))[0].jacobian
        jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]

    def inner(matrices: Array) -> Array:
        return np.asarray(
            (matrices * np.outer(landscape.width, landscape.width))[..., free[:, None], free]
        )

    H, J = inner(slopes.hessian), inner(jacobians)
    scale = float(search.scale(slopes.pace))
    zero = FLAT * max(scale, np.abs(H).max(initial=0), np.abs(J).max(initial=0))

    def all_decay(values: np.ndarray) -> bool:
        """Leave out the eigenvalues that belong to moves along a neutral set."""
        across = np.take_along_axis(values, np.argsort(np.abs(values)), -1)[:, found.dimension :]
        return bool((across.real < -0.01 * zero).all())

    variances = np.maximum(z * (1 - z), 1e-3)[free]
    converges = all_decay(np.linalg.eigvals(variances[:, None] * J))
    strongly = all_decay(np.linalg.eigvalsh((J + J.mT) / 2))
    bend = np.linalg.eigvalsh(H).max(initial=-np.inf)
    is_corner = len(free) == 1 and landscape.has_kink(traits, equilibrium)
    if not found.dimension and len(free) == 1 and (is_corner or np.abs(J).max() < 1e3 * zero):
        step = (np.arange(len(z)) == free[0]) * (1e-6 if is_corner else 0.01)
        converges = strongly = bool(
            (_outward(landscape, np.array([z, z]), np.array([-step, step])) < 0).all()
        )
        bend = (-np.inf if converges else np.inf) if is_corner else bend
    elif found.dimension == 1:  # selection may carry residents away beyond the ends of a line
        ends = found.points[[0, -1]]
        if (_outward(landscape, ends, ends - found.points[[1, -2]]) > 0.1 * zero).any():
            converges = strongly = False
    classification = "ESS" if bend < -zero else "weak ESS" if bend <= zero else "branching point"
    place = "interior" if not found.held.any() else "corner" if found.held.all() else "face"
    return SingularStrategy(
        kind={0: place, 1: "neutral line"}.get(found.dimension, "neutral set"),
        classification=classification if converges else "repeller",
        uninvadable=bool(bend <= zero),
        convergence_stable=converges,
        strongly_convergence_stable=strongly,
        equilibrium=equilibrium,
        active={
            landscape.names[i]: "upper" if z[i] else "lower" for i in np.flatnonzero(found.held)
        },
        traits=landscape.series(traits, "traits"),
        points=pd.DataFrame(landscape.unscaled(found.points), columns=landscape.names),
        gradient=no_slopes or landscape.series(slopes.gradient, "gradient"),
        hessian=no_slopes or landscape.frame(slopes.hessian),
        jacobian=no_slopes or str(no_jacobian or "") or landscape.frame(slopes.jacobian),
    )


def _outward(landscape: Landscape, z: Array, moves: Array) -> Array:
    """Return the gradient along each move at its end, for the moves that stay within the bounds."""
    inside = ((z + moves >= 0) & (z + moves <= 1)).all(axis=1)
    if not inside.any():
        return np.zeros(0)
    gradient = landscape.slopes(landscape.unscaled((z + moves)[inside]), False)[0].gradient
    directions = moves[inside] / np.linalg.norm(moves[inside], axis=1, keepdims=True)
    return np.asarray((gradient * landscape.width * directions).sum(axis=1))
