"""The entry point to projections, equilibria and attractors."""

from collections.abc import Mapping, Sequence

import attrs

from lcgraph.analysis.dynamics.attractor import Attractor, find_attractor
from lcgraph.analysis.dynamics.bifurcation import Bifurcation, bifurcation
from lcgraph.analysis.dynamics.effort import MaximumYield, critical_effort, maximum_yield
from lcgraph.analysis.dynamics.equilibrium import Equilibrium, find_equilibrium
from lcgraph.analysis.dynamics.forcing import Course
from lcgraph.analysis.dynamics.projection import Trajectory, project
from lcgraph.analysis.dynamics.thresholds import StabilityChange, stability_changes
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import flag
from lcgraph.model.model import Model, checked_model
from lcgraph.model.population import Population
from lcgraph.numerics.kernel import Array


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
            Parameters that vary, by name. Each is a function of time; or a mapping
            ``{time: new value}``; or, in discrete time, a list with a value for each step. The
            step from t to t + 1 uses the values at t.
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

    def equilibrium(self, start: Population | None = None, *, nearest: bool = False) -> Equilibrium:
        """Find the stable structure and its growth rate, or under density dependence the abundance.

        With a `start`, the result is the equilibrium that this population approaches. Without,
        it is an attracting one, sought from one of each state and, if that dies out, from larger
        populations. If the population cycles, the result is the equilibrium it cycles around.
        With ``nearest=True`` it is the one near `start`, even one that repels, such as a threshold
        of extinction.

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
        return find_equilibrium(self.model, start, flag("nearest", nearest))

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
        return find_attractor(self.model, start, max_steps, exponents)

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

    def stability_changes(
        self, parameter: str, values: Sequence[float] | Array, start: Population | None = None
    ) -> list[StabilityChange]:
        """Find the values of a parameter at which the equilibrium loses or gains stability.

        Parameters
        ----------
        values
            The two ends of a range, which is scanned at about 130 points, or a grid of your own.
            Two changes between neighbouring points may go unseen.
        start
            As in `equilibrium`.

        Examples
        --------
        >>> import lcgraph as lg
        >>> dynamics = lg.Dynamics(lg.compile(lg.catalog.mate_competition()))
        >>> [(round(c.value, 7), c.change) for c in dynamics.stability_changes("D", (0, 100))]
        [(2.3585672, 'lost'), (14.6381114, 'gained')]
        """
        return stability_changes(self.model, parameter, values, start)

    def critical_effort(self, parameter: str, within: Sequence[float]) -> float:
        """Find the first value of a parameter, in a range, at which growth stops.

        Under density dependence it is the value at which the equilibrium collapses.

        Examples
        --------
        >>> import lcgraph as lg
        >>> dynamics = lg.Dynamics(lg.compile(lg.catalog.monogamy()))
        >>> round(dynamics.critical_effort("E", (0, 10)), 6)
        2.459751
        """
        return critical_effort(self.model, parameter, within)

    def maximum_yield(
        self, parameter: str, within: Sequence[float], stages: Selection | None = None
    ) -> MaximumYield:
        """Find the value of a parameter, in a range, with the largest yield at equilibrium.

        The model must be density-dependent. `stages` are those whose harvest counts.
        """
        return maximum_yield(self.model, parameter, within, stages)
