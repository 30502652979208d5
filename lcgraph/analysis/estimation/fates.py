"""Estimate a projection matrix from the fates of marked individuals.

References
----------
Caswell, H. (2001). Matrix Population Models, 2nd edition, sections 6.1 and 12.1.
Rubin, D. B. (1981). The Annals of Statistics 9, 130-134 (the Bayesian bootstrap).
Tremblay, R. L., Tyre, A. J., Pérez, M.-E. and Ackerman, J. D. (2021). Ecological Modelling 447,
109526.
"""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from lcgraph.analysis.estimation.estimate import Estimate, assembled
from lcgraph.analysis.estimation.histories import UNKNOWN, Columns, Histories
from lcgraph.compilers.pipeline import compile
from lcgraph.errors import InputError, listing, located, unknown, warn
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import items_of
from lcgraph.io.databases import distinct
from lcgraph.io.matrices import from_matrices
from lcgraph.io.records import Records
from lcgraph.io.text import File, file_name
from lcgraph.numerics.evaluation.kernel import Array, Mask


class _Sample(NamedTuple):
    """The distinct rows of one stage. Its parameters are means of their `values`."""

    values: Array
    #: How often each was seen; for a fate of the prior, its weight.
    counts: Array
    is_prior: Mask
    #: Marks the parameters that are births, of which the prior says nothing.
    is_birth: Mask

    def means(self, weights: Array) -> Array:
        """Return the parameters for each row of weights."""
        seen = (weights * ~self.is_prior).sum(axis=-1, keepdims=True)
        return np.asarray(
            weights
            @ self.values
            / np.where(self.is_birth, seen, weights.sum(axis=-1, keepdims=True))
        )

    def covariance(self) -> Array:
        """Return that of the bootstrap, or of the posterior."""
        gaps = (self.values - self.means(self.counts)) * ~np.outer(self.is_prior, self.is_birth)
        totals = np.where(self.is_birth, self.counts @ ~self.is_prior, self.counts.sum())
        gaps /= np.sqrt(totals * (totals + self.is_prior.any()))
        return np.asarray(gaps.T * self.counts @ gaps)


class _Bootstrap(NamedTuple):
    samples: list[_Sample]

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        def drawn(sample: _Sample, size: int) -> Array:
            if sample.is_prior.any():
                return sample.means(rng.dirichlet(sample.counts, size))
            total = sample.counts.sum()
            return sample.means(
                rng.multinomial(round(total), sample.counts / total, size).astype(float)
            )

        parts = []
        for sample in self.samples:
            step = max(1, 4_000_000 // len(sample.counts))
            parts.append(
                np.vstack([drawn(sample, min(step, count - k)) for k in range(0, count, step)])
            )
        return np.hstack(parts)


def estimate(
    table: File | pd.DataFrame,
    stage: Any = "stage",
    fate: Any = "fate",
    offspring: Mapping[str, Any] | None = None,
    by: Any = None,
    prior: float | pd.DataFrame | None = None,
    *,
    individual: Any = None,
    time: Any = None,
    recruits: Mapping[str, Any] | None = None,
    stages: Sequence[str] | None = None,
    dead: Any = None,
    known: Mapping[str, Mapping[str, float]] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Estimate a projection matrix, with its uncertainty, from a row for each individual and step.

    The `Estimate` has the parameters ``p_j_a``, the chance that a j is next an a, and ``f_a_j``,
    the young in j of an a. Its draws resample whole rows within each stage. A stage with no rows
    is unknown, and an analysis says so.

    Parameters
    ----------
    stage, fate
        The columns of the stage at the start, and at the end. A column ``Freq`` tells how many
        individuals a row stands for.
    offspring
        ``{stage: column}``: the young of that row which are in that stage at the next census.
    by
        A column or a list, such as the year or site. The result is then a dict of estimates. A
        step counts for the group in which it begins.
    prior
        The weight, in individuals, of a Dirichlet prior on each stage's fates. A number is shared
        evenly among all, death included; a table runs from column to row, with a last row for
        death. The estimates are then posterior means, and the draws are from the posterior.
    individual, time
        For repeated censuses, in place of `fate`: the column or columns of the mark, and that of
        the time. If the table records no death, one that is never found again has died.
    recruits
        ``{stage: number}``, where mothers are not known. That stage's `offspring` column is then a
        measure, such as fruits, by which its recruits are shared out. The number may be a mapping
        by group and time, or ``"new"`` for those first found at the next census.
    stages
        Their order, with any that are not in the table.
    dead
        The marks of death; by default "dead", "death" and "died".
    known
        ``{stage: {next stage: chance}}``, for stages that were not followed, such as seeds.
    sheet, decimal, encoding
        As in `read_matrix`.
    """
    if individual is not None and time is None:
        raise InputError("repeated censuses need both individual= and time=.")
    groups = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    children = {str(child): column for child, column in items_of("offspring", offspring)}
    is_file = not isinstance(table, pd.DataFrame)
    with located(file_name(table)) if is_file else contextlib.nullcontext():
        records = Records(table, sheet, decimal, encoding)
        found = Histories(
            records, Columns(stage, fate, children, groups, individual, time), stages, dead
        )
        found.share_out({str(child): n for child, n in items_of("recruits", recruits)})
    rows = found.rows[(found.rows.stage != UNKNOWN) & (found.rows.fate != UNKNOWN)]
    if not len(rows):
        raise InputError("no row has both a stage and a fate.")
    weights, given = _weights(prior, found.stages), dict(items_of("known", known))
    results = {}
    for group, own in rows.drop(columns="interval").groupby("group"):
        key = found.groups[group]
        counts = own.drop(columns="group").value_counts(sort=False).reset_index().to_numpy(float)
        results[key] = _estimated(
            "estimate" if key is None else str(key),
            counts,
            found.stages,
            list(children),
            weights,
            given,
        )
    return results[None] if by is None else results


def _weights(prior: Any, stages: list[str]) -> Array:
    """Return the prior's weight for each fate (row) of each stage."""
    shape = len(stages) + 1, len(stages)
    with located("prior"):
        if isinstance(prior, pd.DataFrame):
            prior = prior.rename(index=str, columns=str)
            if sorted(prior.index[:-1]) != sorted(stages) or sorted(prior.columns) != sorted(
                stages
            ):
                raise InputError(
                    f"give a column for each of {listing(stages)}, and a row for each and for "
                    "death."
                )
            weights = (
                prior.loc[[*stages, prior.index[-1]], stages]
                .map(lambda x: finite(x, "a weight"))
                .to_numpy()
            )
        else:
            weights = np.full(shape, 0 if prior is None else finite(prior, "its weight") / shape[0])
        if (weights < 0).any():
            raise InputError("no weight may be negative.")
    return np.asarray(weights, dtype=float)


def _estimated(
    name: str,
    counts: Array,
    stages: list[str],
    children: list[str],
    prior: Array,
    known: Mapping[str, Mapping[str, float]],
) -> Estimate:
    """Take distinct rows of stage, fate, each offspring and their number."""
    size, words = len(stages), [re.sub(r"\W+", "_", stage) for stage in stages]
    U, F = np.zeros((2, size, size), dtype=object)
    names: list[str] = []
    samples, born = [], list(map(stages.index, children))
    for source, column in known.items():
        for target, chance in [(source, None), *items_of("a stage's known fates", column)]:
            if str(target) not in stages:
                raise unknown("stage", target, stages, "List it in stages=.")
            if chance is not None:
                U[stages.index(str(target)), stages.index(str(source))] = finite(
                    chance, "a known chance"
                )
    for j, stage in enumerate(stages):
        own, weighed = counts[counts[:, 0] == j], np.flatnonzero(prior[:, j])
        if is_known := stage in map(str, known):
            if not len(own):
                continue
            warn(f"{name}: known= replaces the {own[:, -1].sum():.0f} fates of {stage!r}.")
            weighed = weighed[:0]
        if not len(own):
            U[:, j] = F[born, j] = np.nan
            continue
        fates = np.eye(size + 1)[np.append(own[:, 1], weighed).astype(int), :size]
        values = np.hstack([fates, np.pad(own[:, 2:-1], ((0, len(weighed)), (0, 0)))])
        values[:, : size * is_known] = 0
        used = np.flatnonzero(values.any(axis=0))
        for k in used:
            letter, table, i = ("p", U, k) if k < size else ("f", F, born[k - size])
            label = f"{letter}_{words[j]}_{words[i]}"
            while label in names or label in stages:
                label += "_"
            names.append(label)
            table[i, j] = label
        numbers, is_prior = (
            np.append(own[:, -1], prior[weighed, j]),
            np.arange(len(values)) >= len(own),
        )
        samples.append(_Sample(values[:, used], numbers, is_prior, used >= size))
    cycle = from_matrices(survival=U, fertility=F, stages=distinct(stages), name=name)
    means = np.concatenate([[], *(sample.means(sample.counts) for sample in samples)])
    cycle.parameters(dict(zip(names, means.tolist(), strict=True)))
    covariance = linalg.block_diag(np.zeros((0, 0)), *(sample.covariance() for sample in samples))
    return assembled(compile(cycle), names, covariance, _Bootstrap(samples))
