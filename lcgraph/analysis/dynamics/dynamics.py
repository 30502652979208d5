"""The entry point to projections and equilibria."""

from collections.abc import Sequence

import attrs

from lcgraph.analysis.dynamics.equilibrium import Equilibrium, find_equilibrium
from lcgraph.analysis.dynamics.projection import Trajectory, project
from lcgraph.model.model import Model, checked_model
from lcgraph.model.population import Population
from lcgraph.numerics.kernel import Array


@attrs.frozen
class Dynamics:
    """What the population of a model does through time.

    A start is a mapping by state, where missing states are empty, or numbers in state order.
    """

    model: Model = attrs.field(converter=checked_model)

    def project(
        self,
        start: Population,
        until: float | None = None,
        *,
        times: Sequence[float] | Array | None = None,
    ) -> Trajectory:
        """Follow a population from time 0.

        Parameters
        ----------
        until
            The last time.
        times
            The times to record; by default 201, evenly spaced.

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
        return project(self.model, start, until, times)

    def equilibrium(self, start: Population | None = None) -> Equilibrium:
        """Find the stable structure and its growth rate, or under density dependence the abundance.

        With a `start`, the result is the equilibrium that this population approaches. Without,
        it is an attracting one, sought from one of each state and, if that dies out, from larger
        populations. If the population cycles, the result is the equilibrium it cycles around.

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
        return find_equilibrium(self.model, start)
