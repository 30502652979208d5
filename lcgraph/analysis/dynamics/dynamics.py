"""The entry point to projections, equilibria and attractors."""

from collections.abc import Mapping, Sequence

import attrs

from lcgraph.analysis.dynamics.approach import nearest_equilibrium
from lcgraph.analysis.dynamics.attractor import Attractor, find_attractor
from lcgraph.analysis.dynamics.bifurcation import Bifurcation, bifurcation
from lcgraph.analysis.dynamics.branches import Branches, find_branches
from lcgraph.analysis.dynamics.choice import find_equilibrium
from lcgraph.analysis.dynamics.effort import MaximumYield, critical_effort, maximum_yield
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.forcing import Course
from lcgraph.analysis.dynamics.listing import all_equilibria
from lcgraph.analysis.dynamics.projection import Trajectory, project
from lcgraph.analysis.dynamics.strategy import Strategies, read_bounds
from lcgraph.analysis.dynamics.thresholds import StabilityChange, stability_changes
from lcgraph.errors import InputError
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import flag
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_population, as_start
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split


@attrs.frozen
class Dynamics:
    """What the population of a model does through time.

    A start is a mapping by state, where missing states are empty, or numbers in state order.
    """

    #: The model analysed.
    model: Model = attrs.field(converter=checked_model)

    def project(
        self,
        start: Population,
        until: float | None = None,
        *,
        times: Sequence[float] | Array | None = None,
        parameters: Mapping[str, Course] | None = None,
        introduce: Mapping[float, Population] | None = None,
    ) -> Trajectory:
        """Follow a population from time 0.

        Parameters
        ----------
        until
            The last time.
        times
            The times to record; by default every step, or 201 evenly spaced times.
        parameters
            Parameters that vary, by name. Each is a formula of the time ``t``, such as
            ``"b * (1 + sin(2 * pi * t))"``; a function of time; a mapping ``{time: new value}``;
            or, in discrete time, a list with a value for each step. The step from t to t + 1 uses
            the values at t.
        introduce
            ``{time: individuals}`` to add on the way, such as the first carriers of an allele.
            They are counted at that time.

        Raises
        ------
        InputError
            If a rate or a number of individuals becomes negative on the way.
        ConvergenceError
            If the solution becomes infinite.

        Examples
        --------
        >>> import lcgraph as lg
        >>> dynamics = lg.Dynamics(lg.compile(lg.catalog.monogamy()))
        >>> trajectory = dynamics.project({"m2": 10, "f2": 10}, until=20)
        >>> round(trajectory.abundance.loc[20, "u"])
        1620
        """
        return project(self.model, start, until, times, parameters, introduce)

    def equilibria(self) -> list[Equilibrium]:
        """List every equilibrium found that has somebody in it, the unstable ones too.

        The largest comes first or, without density dependence, the fastest growing. Of a line of
        neutral equilibria only some points are listed.

        Warns
        -----
        LcgraphWarning
            If the search was cut short, so that some may be missing.

        Examples
        --------
        >>> import lcgraph as lg
        >>> cycle = lg.LifeCycle("Allee effect")
        >>> _ = cycle.birth(cycle.stage("x", mortality="1 + x**2 / 1000"), "x", "0.11 * x")
        >>> found = lg.Dynamics(lg.compile(cycle)).equilibria()
        >>> [(round(each.evaluate("x"), 9), each.stable) for each in found]
        [(100.0, True), (10.0, False)]
        """
        return all_equilibria(self.model)

    def equilibrium(self, start: Population | None = None, *, nearest: bool = False) -> Equilibrium:
        """Find the stable structure and its growth rate, or under density dependence the abundance.

        With a `start`, the result is the equilibrium that this population approaches. Without, it
        is the first of the `equilibria` that attracts. If none does, it is the one that the
        population cycles around, or else extinction. With ``nearest=True`` it is the one near
        `start`, even one that repels, such as a threshold of extinction.

        Warns
        -----
        LcgraphWarning
            If there is another living attractor, or the start does not approach the stable
            equilibrium that was found.

        Raises
        ------
        ConvergenceError
            If there is no equilibrium to be found, as when density does not stop the growth.

        Examples
        --------
        >>> import lcgraph as lg
        >>> equilibrium = lg.Dynamics(lg.compile(lg.catalog.monogamy())).equilibrium()
        >>> round(equilibrium.growth_rate, 9), equilibrium.outcome, equilibrium.stable
        (0.331181682, 'two_sex', True)
        """
        if not flag("nearest", nearest):
            return find_equilibrium(
                self.model, start if start is None else self._first_arrivals(start)
            )
        if start is None:
            raise InputError("nearest=True needs a start.")
        return nearest_equilibrium(self.model, split(as_start(core_of(self.model), start)))

    def attractor(
        self, start: Population, *, max_steps: int | None = None, exponents: int = 3
    ) -> Attractor:
        """Find what a population settles into: an equilibrium, a cycle, a torus or chaos.

        Parameters
        ----------
        max_steps
            How long to run before the answer is ``"undecided"``: by default 2²⁰ steps, or 2¹³
            where a step needs an integration. In continuous time a step is about the time in
            which the population turns over.
        exponents
            How many of the leading Lyapunov exponents to give.

        Examples
        --------
        >>> import lcgraph as lg
        >>> model = lg.compile(lg.catalog.mate_competition()).with_parameters(D=10)
        >>> attractor = lg.Dynamics(model).attractor([1] * 11)
        >>> attractor.kind, attractor.period
        ('cycle', 5)
        """
        return find_attractor(self.model, self._first_arrivals(start), max_steps, exponents)

    def bifurcation(
        self,
        parameter: str,
        values: Sequence[float] | Array,
        start: Population,
        *,
        transient: int = 1000,
        keep: int = 100,
        follow: bool = False,
    ) -> Bifurcation:
        """Run the model at each value of a parameter, and keep the end of each run.

        Parameters
        ----------
        transient, keep
            The steps (or units of time) to discard, and then to keep.
        follow
            Whether each run begins where the last one ended, which stays on one attractor for as
            long as it exists. Otherwise each begins at `start`.
        """
        return bifurcation(
            self.model, parameter, values, start, transient, keep, flag("follow", follow)
        )

    def branches(self, parameter: str, within: Sequence[float]) -> Branches:
        """Follow every equilibrium across the range of a parameter, around its folds too.

        Examples
        --------
        >>> import lcgraph as lg
        >>> cycle = lg.LifeCycle("Allee effect")
        >>> _ = cycle.parameters(b=3)
        >>> _ = cycle.birth(cycle.stage("x", mortality="1 + x**2"), "x", "b * x")
        >>> found = lg.Dynamics(lg.compile(cycle)).branches("b", (1, 4))
        >>> [round(value, 9) for value in found.folds]
        [2.0]
        """
        return find_branches(self.model, parameter, within)

    def stability_changes(
        self, parameter: str, values: Sequence[float] | Array, start: Population | None = None
    ) -> list[StabilityChange]:
        """Find the values of a parameter at which any equilibrium loses or gains stability.

        They are read from the `branches`.

        Parameters
        ----------
        values
            The two ends of a range; or a grid, to search for branches at each of its values too.
        start
            Keeps to the equilibria that this population approaches.

        Examples
        --------
        >>> import lcgraph as lg
        >>> dynamics = lg.Dynamics(lg.compile(lg.catalog.mate_competition()))
        >>> [(round(c.value, 7), c.change) for c in dynamics.stability_changes("D", (0, 100))]
        [(2.3585672, 'lost'), (14.6381114, 'gained')]
        """
        return stability_changes(self.model, parameter, values, start)

    def critical_effort(
        self, parameter: str, within: Sequence[float], *, start: Population | None = None
    ) -> float:
        """Find the first value of a parameter, such as an effort or a quota, at which growth stops.

        Under density dependence it is the value at which the last living attractor is lost. With
        a `start`, it is the value beyond which that population no longer persists.

        Warns
        -----
        LcgraphWarning
            If the population has leapt over a fold on the way, or cycles near that value.

        Examples
        --------
        >>> import lcgraph as lg
        >>> dynamics = lg.Dynamics(lg.compile(lg.catalog.monogamy()))
        >>> round(dynamics.critical_effort("E", (0, 10)), 6)
        2.459751
        """
        return critical_effort(self.model, parameter, within, start)

    def maximum_yield(
        self,
        parameter: str | Sequence[str] | Mapping[str, Sequence[float]],
        within: Sequence[float] | Sequence[Sequence[float]] | None = None,
        stages: Selection | None = None,
        *,
        start: Population | None = None,
        subject_to: str | Sequence[str] | None = None,
    ) -> MaximumYield:
        """Find the values of some parameters, in their ranges, with the largest lasting yield.

        The model must be density-dependent. Every attractor counts or, with a `start`, the one that
        this population approaches at each value.

        Parameters
        ----------
        parameter, within
            A name and its range, such as an effort or a quota. For several, lists of both, or one
            mapping: ``{"bucks": (0, 500), "does": (0, 500)}``.
        stages
            Those whose harvest counts.
        subject_to
            One inequality or a list, which the equilibrium must meet at the census:
            ``"sex_ratio >= 0.3"``, ``"total(adult) >= 200"``.

        Warns
        -----
        LcgraphWarning
            If that equilibrium is at a fold, is unstable, or is one of several attractors.
        """
        bounds, is_single = read_bounds(parameter, within), isinstance(parameter, str)
        model = self.model if start is not None or subject_to else _after_arrivals(self.model)
        if isinstance(parameter, str) and subject_to is None:
            best = maximum_yield(model, parameter, bounds[parameter].tolist(), stages, start)
        else:
            best = Strategies(model, bounds, stages, subject_to, start).best(is_single)
        if model is self.model:
            return best
        own = Model(core_of(self.model), values_of(best.equilibrium.model))
        return attrs.evolve(best, equilibrium=best.equilibrium._moved(own))

    def _first_arrivals(self, start: Population) -> Population:
        """Replace an empty start by the immigrants that first come to it, if any do."""
        core = core_of(self.model)
        if not core.is_open or as_population(core, start).any():
            return start
        return self.project(start, times=[1 if core.discrete else 1e-9]).abundance.iloc[-1]  # type: ignore[no-any-return]


def _after_arrivals(model: Model) -> Model:
    """Move the census to just after the immigrants, if a later harvest might take them all."""
    order = "".join(phase.process for phase in core_of(model).phases)
    if not 0 <= order.rfind("I") < order.rfind("H"):
        return model
    return Model(core_of(model).rotated(order.rfind("I") + 1), values_of(model))
