"""The methods of `LifeCycle` that take individuals out of a population, or put them in."""

from lcgraph.errors import located
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.graph.declarations import Declarations, When, shown
from lcgraph.graph.edges import Harvest
from lcgraph.graph.graph import Selection, names_in
from lcgraph.graph.nodes import SEXES


class ManagementBuilder(Declarations):
    """A part of `LifeCycle`."""

    def harvest(self, targets: Selection, rate: Rate, *, season: When = None) -> Harvest:
        """Add a harvest of a stage, a sex or a list of them. It reaches into unions."""
        with located(f"harvest of {shown(targets)}"):
            names = tuple(
                name if name in SEXES else self._stage(name, others=SEXES)
                for name in names_in(targets)
            )
            return self._add(
                Harvest(targets=names, rate=expression(rate), seasons=self._when(season))
            )
