"""One page about a model, which opens anywhere and needs no network."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property
from html import escape
from importlib import resources

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.dynamics import Dynamics
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.environments.environment import Environment
from lcgraph.analysis.environments.weather import Weather
from lcgraph.analysis.life_history.life_history import LifeHistory
from lcgraph.analysis.sensitivity.sensitivity import Sensitivity
from lcgraph.analysis.simulation.simulation import Simulation
from lcgraph.documents.markup import image, paragraph, plot, table
from lcgraph.drawing.diagram import Diagram
from lcgraph.errors import InputError, LcgraphError, UndefinedError, collecting
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import whole_number
from lcgraph.io.output import write_text
from lcgraph.io.text import File, file_name
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population, as_population

_ROWS = 40
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class _Sections:
    """Each method yields the pieces of one section."""

    def __init__(
        self,
        model: Model,
        start: Population | None,
        until: float,
        noise: Environment | None,
        seed: int,
    ) -> None:
        self.model, self.start, self.until, self.noise, self.seed = model, start, until, noise, seed
        self.graph = core_of(model).graph
        self.has_sexes = bool(self.graph.select("male") and self.graph.select("female"))

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.model)

    def diagram(self) -> Iterator[str]:
        is_declared = (
            not core_of(self.model).has_flows and core_of(self.model).seasons == self.graph.seasons
        )
        subject = self.model.to_life_cycle() if is_declared else self.model
        yield image(Diagram(subject).to_svg(), "The diagram of the life cycle")

    def step(self) -> Iterator[str]:
        if not (sentences := self.model.diagnose().step):
            raise UndefinedError("an imported matrix does not say in what order things happen.")
        yield from map(paragraph, sentences)

    def parameters(self) -> Iterator[str]:
        values = dict(self.model.parameters) | {
            k: str(x) for k, x in self.graph.definitions.items()
        }
        if not values:
            raise UndefinedError("its rates are plain numbers, which the diagram shows.")
        yield table(values, 300)

    def diagnosis(self) -> Iterator[str]:
        yield from map(paragraph, self.model.diagnose().problems or ["No problems were found."])

    def _row(self, rest: Equilibrium) -> dict[str, object]:
        row: dict[str, object] = {"stable": "yes" if rest.stable else "no"}
        if rest.outcome not in ("one_sex", "two_sex"):
            row["outcome"] = rest.outcome.replace("_", " ")
        if self.model.dependence != "density":
            row["growth rate"] = rest.growth_rate
        else:
            row["individuals"] = 0 if rest.outcome == "extinction" else rest.totals().sum()
        if self.graph.genome and rest.outcome != "extinction":
            row |= rest.allele_frequencies().rename("share of {}".format).to_dict()
        return row

    def equilibria(self) -> Iterator[str]:
        is_sized, rest = self.model.dependence == "density", self.dynamics.equilibrium(self.start)
        every = self.dynamics.equilibria() if is_sized or self.graph.genome else []
        rows = list(map(self._row, every or [rest]))
        yield table(pd.DataFrame(rows, range(1, len(rows) + 1)), _ROWS)
        if self._has_threshold:
            yield paragraph("Extinction is stable too: a population that is small enough dies out.")
        which = "the first stable one" if self.start is None else "the one that the start reaches"
        if rest.outcome == "extinction":
            yield paragraph("The population dies out" + " from this start" * bool(every) + ".")
            return
        place = f", in {which}" * (len(rows) > 1)
        yield paragraph(f"The {'numbers' if is_sized else 'shares'} by stage{place}:")
        yield table(rest.totals().rename("individuals" if is_sized else "share"), _ROWS)

    @cached_property
    def _has_threshold(self) -> bool:
        """Whether the population can last at some size, though a few individuals die out."""
        with collecting(), contextlib.suppress(LcgraphError):
            if self.model.dependence == "density" and self.dynamics.equilibria():
                few = np.full(len(self.model.states), 1e-9)
                dies = [self.dynamics.equilibrium(x).outcome == "extinction" for x in (None, few)]
                return dies == [False, True]
        return False

    def life_history(self) -> Iterator[str]:
        history, facts = LifeHistory(self.model, start=self.start), {}
        for name in "net_reproductive_rate", "generation_time", "life_expectancy_at_maturity":
            try:
                facts[name.replace("_", " ")] = getattr(history, name)
            except UndefinedError as error:
                facts[name.replace("_", " ")] = f"none, as {error}"
        yield table(facts)
        lx = history.life_table().lx
        yield plot(
            lambda ax: lx.plot(ax=ax, xlabel="age", ylabel="share alive", ylim=(0, 1)),
            "Survivorship",
            2.6,
        )

    def elasticities(self) -> Iterator[str]:
        is_sized = self.model.dependence == "density"
        sensitivity = Sensitivity(
            self.model, "total()" if is_sized else "growth_rate", start=self.start
        )
        is_matrix = self.model.dependence == "linear" and not self.model.diagnose().step
        if self.model.parameters and not is_matrix:
            values, each = sensitivity.elasticity(), "named parameter"
        else:
            values, each = (
                sensitivity.elasticity("entries", existing=True).stack().dropna(),
                "entry",
            )
            values.index = [f"{source} → {target}" for target, source in values.index]
        what = "size of the population at equilibrium" if is_sized else "growth rate"
        if not (values.abs() > 1e-10).any():
            raise UndefinedError(f"no {each} changes the {what}; a ceiling may hold it.")
        yield paragraph(
            f"The change in the {what}, in percent, for a rise of 1% in each {each}, largest first."
            + " That rate is negative, so a positive number means a faster decline."
            * (sensitivity.value < 0)
        )
        largest = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")[:20]]
        yield table(largest.round(10).add(0.0).rename("elasticity"), 20)

    def projection(self) -> Iterator[str]:
        start = self.start
        if start is None and self._has_threshold:
            start = 1.2 * self.dynamics.equilibrium().abundance
            yield paragraph("No start was given, so this begins a fifth above the equilibrium.")
        elif start is None:
            start = {
                state.label: 10 for state in core_of(self.model).states if state.head_count == 1
            }
            yield paragraph("No start was given, so this begins with ten unmated in each state.")
        path = self.dynamics.project(start, self.until)
        by = "stage" if len(self.graph.stages) <= 12 else "sex"
        yield plot(lambda ax: path.plot(by=by, ax=ax), "The projection")

    def risk(self) -> Iterator[str]:
        if self.start is None:
            raise UndefinedError("a risk depends on the numbers at the start; give start=.")
        runs = Simulation(self.model, self.noise).run(
            self.start, self.until, seed=self.seed, keep=[], max_events=200_000
        )
        # A start of females alone may yet bear sons.
        by_sex = self.has_sexes and not runs.extinction("sex_lost").probability.iloc[0]
        definition = "sex_lost" if by_sex else "nobody"
        chance, low, high = runs.extinction(definition).iloc[-1]
        yield paragraph(
            f"By time {self.until:g}, {'a sex is lost' if by_sex else 'nobody is left'} in "
            f"{chance:.1%} of {runs.replicates:,} runs (95% limits {low:.1%} to {high:.1%}; seed "
            f"{runs.seed}). The environment {'varies' if self.noise else 'is constant'}."
        )
        if chance:
            yield plot(lambda ax: runs.plot_extinction(definition, ax=ax), "The risk")
        yield plot(lambda ax: runs.plot(ax=ax), "The spread of the runs")


def _section(title: str, make: Callable[[], Iterator[str]]) -> str:
    """Write what there is of a section, then the reason for what is not, and any warnings."""
    pieces = []
    with collecting() as heard:
        try:
            for piece in make():
                pieces.append(piece)
        except LcgraphError as error:
            words = "The rest is left out" if any("<p" not in p for p in pieces) else "Left out"
            pieces.append(paragraph(f"{words}: {error}", "absent"))
    pieces += [
        paragraph(f"Caution: {text}", "caution") for text in dict.fromkeys(t for _, t in heard)
    ]
    return f"<section><h2>{title}</h2>\n" + "\n".join(pieces) + "\n</section>"


def report(
    model: Model,
    path: File,
    *,
    start: Population | None = None,
    until: float = 50,
    noise: Environment | None = None,
    seed: int = 0,
) -> None:
    """Write one HTML file about a model, to show a colleague.

    It has the diagram, the order of a step, the parameters, a diagnosis, the equilibria, the life
    history, elasticities and a projection. A section that does not apply says why, and each
    carries its own warnings.

    Parameters
    ----------
    start, until
        Of the projection. A start also chooses among several equilibria, and if it is of whole
        individuals the risk of extinction is added.
    noise, seed
        The `Environment` for that risk, and the seed of its 1,000 runs.
    """
    from lcgraph import __version__

    if not isinstance(model, Model):
        raise InputError(
            f"expected a Model, not {type(model).__name__}; pass lcgraph.compile(cycle)."
        )
    file_name(path)
    if start is not None:
        as_population(core_of(model), start)
    if noise is not None:
        Weather(noise, model)
    own = _Sections(model, start, finite(until, "until"), noise, whole_number("seed", seed, 0))
    sections = {
        "Life cycle": own.diagram,
        "What happens, and when": own.step,
        "Parameters": own.parameters,
        "Diagnosis": own.diagnosis,
        "Equilibria": own.equilibria,
        "Life history": own.life_history,
        "Elasticities": own.elasticities,
        "Projection": own.projection,
        "Risk of extinction": own.risk,
    }
    kind = "linear" if model.dependence == "linear" else f"{model.dependence}-dependent"
    states = f"{len(model.states):,} states" if len(model.states) > 1 else "one state"
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(model.name)}</title><style>{style}</style></head><body>",
        f"<h1>{escape(model.name)}</h1>",
        paragraph(f"A {kind} model in {model.time} time, with {states}.", "lead"),
        *(_section(*each) for each in sections.items()),
        f"<footer>Made with lcgraph {__version__}.</footer></body></html>\n",
    ]
    write_text(path, "\n".join(page))
