"""Invasion fitness and its derivatives over the space of some traits."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.choice import Equilibria, find_equilibria
from lcgraph.analysis.dynamics.equilibrium import LIVING, Equilibrium
from lcgraph.analysis.invasion.mutants import Mutants
from lcgraph.analysis.lineage import embedded
from lcgraph.analysis.sensitivity.quantities import Quantity, kink_function
from lcgraph.analysis.sensitivity.sensitivity import Sensitivity
from lcgraph.errors import (
    InputError,
    LcgraphError,
    UndefinedError,
    collecting,
    listing,
    located,
    unknown,
    warn,
)
from lcgraph.expressions.tree import finite
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.derivatives.implicit import Root
from lcgraph.numerics.derivatives.kinks import Kink, kink_error, parted, tied
from lcgraph.numerics.derivatives.tangents import Along
from lcgraph.numerics.evaluation.kernel import Array, Indices

_FATES = {
    "extinction": "dies out",
    "males_lost": "loses its males",
    "females_lost": "loses its females",
    "sexes_lost": "loses both sexes",
    "unstable": "does not settle at an equilibrium",
}


class Residents(NamedTuple):
    """The residents with each row of trait values."""

    #: Each one's outcome as in `Equilibrium`; or ``"unstable"``, ``"invalid"`` or ``"unsolved"``.
    outcome: np.ndarray
    #: The rows that have a resident to invade, and their frequencies and log size.
    living: Indices
    x: Array


class Slopes(NamedTuple):
    """The selection gradient, H and J, at one resident or at many."""

    gradient: Array
    hessian: Array
    jacobian: Array
    #: The rate at which the resident turns over, which sets the rounding of fitness.
    pace: Array
    #: The resident's frequencies and log size.
    x: Array


class Landscape:
    """Some traits of a model, with their bounds."""

    def __init__(
        self,
        model: Model,
        bounds: Mapping[str, tuple[float, float]],
        lineage: str,
        expressed_by: str,
        start: Array | None = None,
        inheritance: str = "autosomal",
    ) -> None:
        self.model, self.names, self.start = model, pd.Index(bounds, name="trait"), start
        self._arguments = model, dict(bounds), lineage, expressed_by, start, inheritance
        self.low, self.high = np.array(list(bounds.values())).T
        self.width = self.high - self.low
        self._places = [core_of(model).place_of(name) for name in bounds]
        self._own = [len(values_of(model)) + i for i in range(len(bounds))]
        settings = tuple(bounds), lineage, expressed_by, inheritance
        self._mutants = core_of(model).derived(
            ("mutants", *settings), lambda: Mutants(core_of(model), *settings)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Landscape, self._arguments

    def read(self, given: Any, what: str) -> Array:
        """Read values of the traits: a mapping, a list in their order, or one number for one."""
        with located(what):
            if hasattr(given, "items"):
                for name, _ in given.items():
                    if name not in self.names:
                        raise unknown("trait", name, list(self.names))
                given = [given.get(name, self.model.parameters[name]) for name in self.names]
            values = list(given) if np.ndim(given) == 1 else [given]
            if len(values) != len(self.names):
                raise InputError(f"give a value for each of {listing(self.names)}.")
            return np.array([finite(value, "a trait") for value in values])

    def series(self, values: Array, name: str) -> pd.Series:
        """Label a vector by trait."""
        return pd.Series(values, index=self.names, name=name, copy=True)

    def frame(self, values: Array) -> pd.DataFrame:
        """Label a matrix by trait."""
        return pd.DataFrame(values, index=self.names, columns=self.names, copy=True)

    def unscaled(self, z: Array) -> Array:
        """Turn shares of the ranges into values, with the bounds exact."""
        return np.asarray(np.where(z >= 1, self.high, self.low + np.maximum(z, 0) * self.width))

    def _parameters(self, residents: Array, mutants: Array | None = None) -> Array:
        p = np.tile(values_of(self.model), (*residents.shape[:-1], 1))
        p[..., self._places] = residents
        return np.asarray(p if mutants is None else np.concatenate([p, mutants], axis=-1))

    def _outcomes(self, found: Equilibria) -> np.ndarray:
        wavers = np.isin(found.outcome, LIVING) & ~(found.stable & found.arrives)
        return np.where(wavers & (self.model.dependence != "linear"), "unstable", found.outcome)

    def named(self, traits: Array) -> str:
        """Name a resident in a message."""
        values = ", ".join(f"{n} = {v:.9g}" for n, v in zip(self.names, traits, strict=True))
        return f"the resident with {values}"

    def _pass_on(self, found: Equilibria, traits: Array) -> None:
        """Give the warnings of the first resident that has any."""
        rows = [i for i in sorted(found.notes) if found.arrives[i]]
        for note in found.notes[rows[0]] if rows else ():
            others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
            warn(f"{self.named(traits[rows[0]])}{others}: {note}")

    def resident(self, traits: Array) -> Equilibrium:
        """Solve for one resident, or say why there is none to invade."""
        model = Model(core_of(self.model), self._parameters(traits))
        solved = find_equilibria(model, values_of(model)[None], self.start)
        found = solved.single(0)
        if (outcome := str(self._outcomes(solved)[0])) not in LIVING:
            raise UndefinedError(
                f"{self.named(traits)} {_FATES[outcome]}, so there is no invasion fitness."
            )
        self._pass_on(solved, traits[None])
        return found

    def residents(self, traits: Array, near: Array | None = None) -> Residents:
        """Solve for many residents together; silently, if each is `near` a known one."""
        p, outcome = self._parameters(traits), np.full(len(traits), "invalid", dtype=object)
        valid = np.flatnonzero(core_of(self.model).parameter_check.holds(p))
        if not len(valid):
            return Residents(outcome, valid, np.zeros((0, len(self.model.states) + 1)))
        if near is None:
            found = find_equilibria(self.model, p[valid], self.start)
            self._pass_on(found, traits[valid])
        else:
            found = find_equilibria(self.model, p[valid], self.start, near=near[valid])
        outcome[valid] = self._outcomes(found)
        for i, error in found.errors.items():
            outcome[valid[i]] = "invalid" if isinstance(error, InputError) else "unsolved"
        living = np.isin(outcome[valid], LIVING)
        return Residents(outcome, valid[living], found.x[living])

    def fitness(self, resident: Array, mutant: Array) -> float:
        """Return the fitness of one mutant."""
        found = self.resident(resident)
        with located("the mutant"):
            growth, _ = self._mutants.lineage.growth_rate(
                found._point, self._parameters(resident, mutant)
            )
        return float(self._mutants.fitness(np.array(growth), np.array(found.growth_rate)))

    def fitness_table(self, residents: Array, mutants: Array) -> tuple[Array, np.ndarray]:
        """Return the fitness of each mutant (row) in each resident (column), and the outcomes."""
        outcome, living, x = self.residents(residents)
        table, lineage = np.full((len(mutants), len(residents)), np.nan), self._mutants.lineage
        growth = core_of(self.model).system.growth_rate(x, self._parameters(residents[living]))
        for part in np.array_split(
            np.arange(len(living)), 1 + len(living) * len(mutants) * x.shape[1] // 2**20
        ):
            rows, which = (axis.ravel() for axis in np.meshgrid(np.arange(len(mutants)), part))
            p = self._parameters(residents[living[which]], mutants[rows])
            fine = lineage.allows(x[which], p)
            rows, which = rows[fine], which[fine]
            found = lineage.block.leading_eigenvalues(x[which], p[fine])
            table[rows, living[which]] = self._mutants.fitness(found, growth[which])
        return table, outcome

    def _slopes(self, root: Root, pace: Array, x: Array, second: bool) -> Slopes:
        k, gradient = len(self.names), root.gradient(self._own)[..., 0, :]
        both = (
            root.hessian(self._own + self._places)
            if second
            else np.zeros((*gradient.shape[:-1], 2 * k, 2 * k))
        )
        return Slopes(gradient, both[..., :k, :k], both[..., :k, :k] + both[..., :k, k:], pace, x)

    def slopes(
        self, traits: Array, second: bool = True, near: Array | None = None
    ) -> tuple[Slopes, np.ndarray]:
        """Return the derivatives at each row of traits, NaN with no resident, and the outcomes."""
        outcome, living, x = self.residents(traits, near)
        count, k = traits.shape
        shapes = (count, k), (count, k, k), (count, k, k), count, (count, x.shape[1])
        result = Slopes(*(np.full(shape, np.nan) for shape in shapes))
        for first in range(0, len(living), 256):
            rows, at = living[first : first + 256], x[first : first + 256]
            point = self._mutants.point(at, self._parameters(traits[rows], traits[rows]))
            with np.errstate(all="ignore"):
                root = self._mutants.implicit.at_each(*point)
                found = self._slopes(root, self.paces(at, traits[rows]), at, second)
            for whole, part in zip(result, found, strict=True):
                whole[rows] = part
        return result, outcome

    def _kink_of_fitness(self, traits: Array, found: Equilibrium) -> tuple[bool, Kink | None]:
        """Tell whether any kink is met, and return one that the mutant's traits would leave."""
        lineage, p = self._mutants.lineage, self._parameters(traits, traits)
        kinks, parts = lineage.core.derived(
            "kinks", lambda: kink_function(lineage.core, Quantity("structure", None), False)
        )
        x = embedded(found._point, lineage.common, len(lineage.core.states))
        if not kinks or not tied(parts(x, p).full()).any():
            return False, None
        still = np.zeros((1, len(x), len(self._own)))
        values, slopes = Along(parts)(x[None], p, np.array(self._own), still)
        left = parted(values[0], slopes[0]).any(axis=1)
        return True, kinks[np.argmax(left)] if left.any() else None

    def has_kink(self, traits: Array, found: Equilibrium | None = None) -> bool:
        """Tell whether there is a resident, perhaps `found` already, at a corner of fitness."""
        with contextlib.suppress(LcgraphError), collecting():
            return self._kink_of_fitness(traits, found or self.resident(traits))[1] is not None
        return False

    def checked_slopes(
        self, traits: Array, found: Equilibrium
    ) -> tuple[Slopes, UndefinedError | None]:
        """Return the derivatives at one resident, with the reason if J does not exist there."""
        p, no_jacobian = self._parameters(traits, traits), None
        is_tied, kink = self._kink_of_fitness(traits, found)
        if kink:
            raise kink_error(kink, "of fitness")
        if is_tied:
            try:
                Sensitivity(found.model, "structure", start=self.start).gradient(list(self.names))
            except UndefinedError as error:
                no_jacobian = error
        point = self._mutants.point(found._point[None], p[None])
        root = self._mutants.implicit.at(*(part[0] for part in point))
        (pace,) = self.paces(found._point[None], traits[None])
        result = self._slopes(root, pace, found._point, True)
        if not all(np.isfinite(part).all() for part in result):
            raise UndefinedError("there is no derivative of fitness: a rate has an infinite slope.")
        return result, no_jacobian

    def paces(self, x: Array, traits: Array) -> Array:
        """Return `Slopes.pace` for each row of residents."""
        system, p = core_of(self.model).system, self._parameters(traits)
        pace = system.linearize(x, p).turnover.sum(axis=1)
        return np.asarray(pace / system.growth_rate(x, p) if system.discrete else pace)
