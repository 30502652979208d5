"""The declarations of a locus and of its genotypes."""

from collections.abc import Mapping

import attrs

from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import Expression, finite, node
from lcgraph.graph.declarations import Declarations, shown
from lcgraph.graph.locus import Locus, own_name
from lcgraph.graph.nodes import Genotype
from lcgraph.graph.options import items_of, merged


class LocusBuilder(Declarations):
    """The part of `LifeCycle` that concerns genotypes."""

    def locus(
        self, *alleles: str, mutation: Rate | Mapping[tuple[str, str], Rate] | None = None
    ) -> tuple[Genotype, ...]:
        """Give the species one autosomal locus, and return its genotypes.

        States become ``m2[Aa]``, and unions ``u[AA,Aa]``, male first. A stage's rates and weights
        use the individual's genotype; those of a union, a mating or a birth use the mother's.

        Parameters
        ----------
        alleles
            Two or more names.
        mutation
            The chance that a gamete changes its allele, to any other alike; or
            ``{(from, to): chance}``.

        Examples
        --------
        >>> import lcgraph as lg
        >>> cycle = lg.catalog.monogamy()
        >>> [genotype.name for genotype in cycle.locus("A", "a")]
        ['AA', 'Aa', 'aa']
        >>> _ = cycle.genotype("aa", k=25)
        >>> lg.compile(cycle).parameters["k[aa]"]
        25.0
        """
        with located("locus"):
            if self._locus is not None:
                raise InputError("a life cycle has one locus, and it is declared already.")
            locus = Locus.of(alleles, mutation)
            if taken := [
                name for name in (*self._stages, *self._unions) if name in locus.spellings
            ]:
                raise InputError(f"the genotype {listing(taken)} has the name of another node.")
            self._add(locus)
            return tuple(locus.genotypes.values())

    def genotype(
        self, name: str | Genotype, values: Mapping[str, Rate] | None = None, /, **more: Rate
    ) -> Genotype:
        """Give a genotype its own values of some parameters; the others keep the general value.

        A number becomes the parameter ``f[Aa]``. A formula such as ``"f + df"`` becomes a
        definition, in which names stand for their general values.
        """
        with located(f"genotype {shown(name)}"):
            genotype = self._the_locus().genotype(name)
            checked: dict[str, Expression | float] = {}
            for parameter, value in merged(values, more).items():
                with located(f"parameter {parameter!r}"):
                    own = own_name(self._varying(parameter), genotype.name)
                    if own in self._effects:
                        raise InputError("allele_effect() has set it already; use one of the two.")
                    is_formula = isinstance(value, str | Expression)
                    checked[own] = expression(value) if is_formula else finite(value, "its value")
        for own, value in checked.items():
            if isinstance(value, Expression):
                self._parameters.pop(own, None)
                self._definitions[own] = value
            else:
                self._definitions.pop(own, None)
                self._parameters[own] = value
        return genotype

    def allele_effect(
        self,
        allele: str,
        effects: Mapping[str, Rate] | None = None,
        /,
        *,
        dominance: Rate = 0.5,
        **more: Rate,
    ) -> None:
        """Let an allele add to some parameters, as in ``allele_effect("a", f=-0.2)``.

        Its homozygote gets the whole effect, and a heterozygote the fraction `dominance` of it:
        0 is recessive, 0.5 additive and 1 dominant. The effects of different alleles add up.
        """
        with located(f"effect of allele {allele!r}"):
            locus, added = self._the_locus(), dict(self._effects)
            allele, dominance = locus.allele(allele), expression(dominance)
            for parameter, effect in merged(effects, more).items():
                general = node("name", value=self._varying(parameter))
                for own, change in locus.effects(allele, parameter, expression(effect), dominance):
                    if own in self._parameters or own in self._definitions:
                        raise InputError(f"genotype() has set {own!r} already; use one of the two.")
                    added[own] = added.get(own, general) + change
        self._effects = added

    def mate_choice(self, weights: Mapping[str | Genotype, Rate]) -> None:
        """Let females weigh males by genotype; a genotype that is left out weighs 1.

        The weights use the female's own genotype, so preferences can be inherited. They decide
        which males mate or sire, not how many do. In a market they act within each male stage.
        """
        with located("mate choice"):
            locus = self._the_locus()
            items = items_of("the weights", weights)
            choice = {locus.genotype(male).name: expression(weight) for male, weight in items}
            self._add(attrs.evolve(locus, choice=tuple((dict(locus.choice) | choice).items())))
