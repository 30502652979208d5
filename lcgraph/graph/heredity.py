"""Checks that genes can be followed through a life cycle."""

from lcgraph.errors import InputError, listing
from lcgraph.expressions.tree import ONE, parts_of
from lcgraph.graph.edges import Birth, Transition
from lcgraph.graph.graph import Graph


def needs_father(graph: Graph, birth: Birth) -> bool:
    """Tell whether any offspring of a birth from one stage come from another's sperm."""
    are_sons = all(graph.stages[child].sex == "male" for child, _ in birth.offspring)
    is_virgin = bool(graph.genome and graph.genome.has_fatherless_sons and are_sons)
    return not (birth.clonal or birth.selfing is ONE or (is_virgin and not birth.fathers))


def check_inheritance(graph: Graph) -> None:
    """Refuse a life cycle through which genes cannot be followed."""
    if not graph.marks_births:
        raise InputError(
            "a projection matrix does not say which entries are births, so genes cannot "
            "be followed. Name them with births=, or use from_matrices()."
        )
    if graph.genome and graph.genome.is_sex_linked:
        _check_sexes(graph)
    for birth in graph.edges_of(Birth):
        parent = graph.stages.get(birth.parents[0])
        is_alone = parent and not (birth.fathers or birth.function) and needs_father(graph, birth)
        if is_alone and parent and parent.sex and graph.select("male"):
            raise InputError(
                f"{birth}: for genes, the offspring need a father. Add fathers={{stage: mating "
                "success}, or clonal=True."
            )
        if is_alone and any(part.op in ("father", "offspring") for part in parts_of([birth.rate])):
            raise InputError(f"{birth}: with father() or offspring() in its rate, name fathers=.")


def _check_sexes(graph: Graph) -> None:
    why = "a sex-linked locus has different genotypes in the two sexes"
    sex = {name: stage.sex for name, stage in graph.stages.items()}
    if sexless := [name for name in sex if not sex[name]]:
        raise InputError(
            f"{listing(sexless)} has no sex, but {why}. Declare a male and a female stage in its "
            "place, and share the births between them."
        )
    genome = graph.genome
    for pattern, _ in genome.choice if genome else ():
        if genome and genome.carriers(pattern).isdisjoint(genome.of_sex("male")):
            raise InputError(f"mate choice: no male is {pattern!r}, since {why}.")
    for move in graph.unpacked().edges_of(Transition):
        if sex[move.source] != sex[move.target]:
            raise InputError(f"{move} changes the sex, but {why}.")
    for birth in graph.edges_of(Birth):
        own = sex.get(birth.parents[0])
        if birth.clonal and any(sex[child] != own for child, _ in birth.offspring):
            raise InputError(f"{birth}: clones must have their parent's sex, since {why}.")
        if own == "male" and not (birth.clonal or birth.function):
            raise InputError(f"{birth}: a male lays no eggs; name the mother's stage.")
        if any(part.op == "offspring" for part in parts_of(s for _, s in birth.offspring)):
            raise InputError(
                f"{birth}: a sex-linked genotype follows the sex that the shares set, so they "
                "cannot use offspring(). For genes that set the sex, make X and Y the alleles of "
                "an autosomal locus."
            )
