"""The declarations of loci and of their genotypes."""

import itertools
from collections.abc import Mapping

import attrs

from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import Expression, add, finite, node
from lcgraph.graph.declarations import Declarations, shown
from lcgraph.graph.genome import Genome
from lcgraph.graph.locus import BySex, Locus, own_name, split_name
from lcgraph.graph.nodes import SEXES, Genotype
from lcgraph.graph.options import items_of, merged


class LocusBuilder(Declarations):
    """The part of `LifeCycle` that concerns genotypes."""

    def locus(
        self,
        *alleles: str,
        mutation: Rate | Mapping[tuple[str, str], Rate] | None = None,
        inheritance: str = "autosomal",
    ) -> tuple[Genotype, ...]:
        """Give the species a locus, or a further one, and return its genotypes.

        States become ``m2[Aa]``, and unions ``u[AA,Aa]``, male first. A stage's rates and weights
        use the individual's genotype; those of a union, a mating or a birth use the mother's.

        Parameters
        ----------
        alleles
            Two or more names.
        mutation
            The chance that a gamete changes its allele, to any other alike; or
            ``{(from, to): chance}``.
        inheritance
            ``"autosomal"``, ``"X"``, ``"Y"``, ``"Z"``, ``"W"``, ``"maternal"`` or
            ``"haplodiploid"``. A single copy is the genotype ``"A"``. A birth's shares set the sex,
            and the chromosomes follow it.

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
            locus, genome = (
                Locus.of(alleles, inheritance, mutation),
                self._genome or Genome(loci=()),
            )
            genome = attrs.evolve(genome, loci=(*genome.loci, locus)).checked()
            if taken := [name for name in (*self._stages, *self._unions) if genome.pattern(name)]:
                raise InputError(f"the genotype {listing(taken)} has the name of another node.")
            self._add(genome)
            return tuple(locus.genotypes)

    def linkage(self, first: str, second: str, r: Rate | Mapping[str, Rate]) -> None:
        """Link two neighbouring loci, each named by an allele. Loci are otherwise unlinked.

        `r` is the rate of recombination, up to 0.5; or ``{"male": r, "female": r}``.
        """
        with located(f"linkage of {first!r} and {second!r}"):
            genome = self._the_genome()
            i, j = sorted(map(genome.place, (first, second)))
            if i == j or genome.loci[i].inheritance != genome.loci[j].inheritance:
                raise InputError("name two different loci that are inherited alike.")
            _check_paired(genome.loci[i])
            links = (*(link for link in genome.links if link[:2] != (i, j)), (i, j, _by_sex(r)))
            self._add(attrs.evolve(genome, links=links).checked())

    def drive(self, allele: str, *, over: str, share: Rate | Mapping[str, Rate]) -> None:
        """Let an allele be in a `share` of the gametes of its heterozygote with another.

        The share may be ``{"male": share, "female": share}``. Homing with an efficiency e gives
        (1 + e) / 2. Alleles that are linked to the driver go with it.
        """
        with located(f"drive of {allele!r}"):
            genome = self._the_genome()
            locus = genome.locus(allele)
            if locus.allele(over) == allele:
                raise InputError("it must drive over another allele.")
            _check_paired(locus)
            others = (each for each in locus.drives if {*each[:2]} != {allele, over})
            driven = attrs.evolve(locus, drives=(*others, (allele, over, _by_sex(share))))
            loci = tuple(driven if each is locus else each for each in genome.loci)
            self._add(attrs.evolve(genome, loci=loci).checked())

    def genotype(
        self, name: str | Genotype, values: Mapping[str, Rate] | None = None, /, **more: Rate
    ) -> Genotype:
        """Give a genotype its own values of some parameters; the others keep the general value.

        A number becomes the parameter ``f[Aa]``. A formula such as ``"f + df"`` becomes a
        definition, in which names stand for their general values. With several loci, ``"Aa"``,
        ``"Aa Bb"`` and ``"AB/ab"`` each stand for all who carry them, and the more specific wins.
        """
        with located(f"genotype {shown(name)}"):
            genotype = self._the_genome().read(name)
            checked: dict[str, Expression | float] = {}
            for parameter, value in merged(values, more).items():
                with located(f"parameter {parameter!r}"):
                    own = own_name(self._varying(parameter), genotype)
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
        return self._the_genome().node(genotype)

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

        Its homozygote, or a single copy, gets the whole effect, and a heterozygote the fraction
        `dominance` of it: 0 is recessive, 0.5 additive and 1 dominant. The effects of different
        alleles add up.
        """
        with located(f"effect of allele {allele!r}"):
            locus, added = self._the_genome().locus(allele), dict(self._effects)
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
            genome = self._the_genome()
            items = items_of("the weights", weights)
            choice = {genome.read(male): expression(weight) for male, weight in items}
            self._add(attrs.evolve(genome, choice=tuple((dict(genome.choice) | choice).items())))

    def _summed_effects(self) -> dict[str, Expression]:
        """Return the `_effects`, with their sums for those who have them from several loci."""
        result = dict(self._effects)
        by_locus: dict[str, dict[object, list[str]]] = {}
        for name, pattern in map(split_name, self._effects):
            locus, _ = self._the_genome().spellings[str(pattern)]
            by_locus.setdefault(name, {}).setdefault(locus, []).append(str(pattern))
        for name, loci in by_locus.items():
            general = node("name", value=name)
            for chosen in itertools.product(*(["", *each] for each in loci.values())):
                if len(words := list(filter(None, chosen))) > 1:
                    pattern = self._the_genome().read(" ".join(words))
                    total = add(*(self._effects[own_name(name, word)] for word in words))
                    own = own_name(name, pattern)
                    is_free = own not in self._parameters and own not in self._definitions
                    if is_free and self._the_genome().carriers(pattern):
                        result[own] = total - (len(words) - 1) * general
        return result


def _by_sex(given: Rate | Mapping[str, Rate]) -> BySex:
    if not isinstance(given, Mapping):
        return BySex(expression(given), expression(given))
    if set(given) != set(SEXES):
        raise InputError('give one value, or one for "male" and one for "female".')
    return BySex(expression(given["male"]), expression(given["female"]))


def _check_paired(locus: Locus) -> None:
    if 2 not in locus.copies:
        raise InputError(
            f"nobody has two copies of a locus with {locus.inheritance} inheritance, so it passes "
            "on whole. To bias the sex ratio, use father() in the shares of a birth."
        )
