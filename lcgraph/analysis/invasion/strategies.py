"""Singular strategies and their classification."""

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.invasion.landscape import Landscape
from lcgraph.analysis.invasion.search import FLAT, Found, Search
from lcgraph.errors import UndefinedError
from lcgraph.numerics.kernel import Array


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
    _gradient: pd.Series
    _hessian: pd.DataFrame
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
        return self._gradient.copy()

    @property
    def hessian(self) -> pd.DataFrame:
        """H, the second derivatives of fitness by the mutant's traits."""
        return self._hessian.copy()

    @property
    def jacobian(self) -> pd.DataFrame:
        """J, the derivatives of the gradient (rows) by the resident's traits (columns)."""
        if isinstance(self._jacobian, str):
            raise UndefinedError(self._jacobian)
        return self._jacobian.copy()

    def __repr__(self) -> str:
        def shown(point: pd.Series) -> str:
            return ", ".join(f"{name} = {value:.9g}" for name, value in point.items())

        where = f"at {shown(self._traits)}"
        if self.kind == "neutral line":
            where = f"from {shown(self._points.iloc[0])} to {shown(self._points.iloc[-1])}"
        return f"{self.classification} ({self.kind}) {where}"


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
    return SingularStrategies(
        _described(landscape, found, search.scale) for found in search.results()
    )


def _described(landscape: Landscape, found: Found, scale: float) -> SingularStrategy:
    middle = np.argmin(np.linalg.norm(found.points - found.points.mean(axis=0), axis=1))
    z, free = found.points[middle], np.flatnonzero(~found.held)
    traits = landscape.unscaled(z)
    equilibrium = landscape.resident(traits)
    slopes, no_jacobian = landscape.checked_slopes(traits, equilibrium)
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
    zero = FLAT * max(scale, np.abs(H).max(initial=0), np.abs(J).max(initial=0))

    def all_decay(values: np.ndarray) -> bool:
        """Leave out the eigenvalues that belong to moves along a neutral set."""
        across = np.take_along_axis(values, np.argsort(np.abs(values)), -1)[:, found.dimension :]
        return bool((across.real < -0.01 * zero).all())

    variances = np.maximum(z * (1 - z), 1e-3)[free]
    converges = all_decay(np.linalg.eigvals(variances[:, None] * J))
    strongly = all_decay(np.linalg.eigvalsh((J + J.mT) / 2))
    if not found.dimension and len(free) == 1 and np.abs(J).max() < 1e3 * zero:
        converges = strongly = _converges_from_both_sides(landscape, z, free[0])
    bend = np.linalg.eigvalsh(H).max(initial=-np.inf)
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
        gradient=landscape.series(slopes.gradient, "gradient"),
        hessian=landscape.frame(slopes.hessian),
        jacobian=str(no_jacobian) if no_jacobian else landscape.frame(slopes.jacobian),
    )


def _converges_from_both_sides(landscape: Landscape, z: Array, trait: int) -> bool:
    """Decide by the gradient itself, where J vanishes."""
    moves = np.clip(z + np.outer([-0.01, 0.01], np.arange(len(z)) == trait), 0, 1) - z
    gradient = landscape.slopes(landscape.unscaled(z + moves), False)[0].gradient
    return bool(((gradient * moves).sum(axis=1)[moves.any(axis=1)] < 0).all())
