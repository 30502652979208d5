"""Summarise many small projection matrices, taking all of one size as a stack."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.life_history.chain import NEAR_REPLACEMENT, Chain
from lcgraph.errors import UndefinedError
from lcgraph.graph.bounds import SURVIVAL_SLACK
from lcgraph.io.databases import Row
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.spectra.linear import solve_stack
from lcgraph.numerics.spectra.perron import LASTING, TIE

_ELASTICITIES = ("elasticity_survival", "elasticity_fertility", "elasticity_clonal")
_COLUMNS = (
    "growth_rate",
    "damping_ratio",
    "net_reproductive_rate",
    "generation_time",
    "life_expectancy",
    *_ELASTICITIES,
)

#: Values by column, and marks by flag, with an entry for each matrix of a stack.
Findings = tuple[dict[str, Array], dict[str, Mask]]


def summary(rows: Sequence[Row]) -> pd.DataFrame:
    """See `Compadre.summary`."""
    table = {name: np.full(len(rows), np.nan) for name in _COLUMNS}
    flags = [[row.problem] if row.problem else [] for row in rows]
    stacks = defaultdict(list)
    for i, row in enumerate(rows):
        if row.A is not None and np.isnan(row.A).any():
            flags[i].insert(0, "missing entries")
            if row.parts is not None and not np.isnan(S := row.parts[:1]).any():
                with np.errstate(all="ignore"):
                    values, marks = _life_history(S, 0 * S, np.ones(1))
                table["life_expectancy"][i] = values["life_expectancy"][0]
                flags[i] += [flag for flag in ("survival above 1", "immortal") if marks[flag][0]]
        elif row.A is not None:
            stacks[len(row.A), row.parts is not None].append(i)
    for (_, is_split), places in stacks.items():
        parts = np.array([rows[i].parts for i in places]) if is_split else None
        with np.errstate(all="ignore"):
            values, marks = _of_stack(np.array([rows[i].A for i in places]), parts)
        for name, column in values.items():
            table[name][places] = column
        for flag, marked in marks.items():
            for k in np.flatnonzero(marked):
                flags[places[k]].append(flag)
    for i in (i for i, row in enumerate(rows) if not row.has_fecundity):
        table["net_reproductive_rate"][i] = table["generation_time"][i] = np.nan
        flags[i] = [*(f for f in flags[i] if f != "no reproduction"), "fecundity not measured"]
    return pd.DataFrame({**table, "flags": pd.Series(list(map("; ".join, flags)), dtype=object)})


def _paths(stack: Array) -> Mask:
    """Mark in row i and column j whether j leads to i."""
    reach = (stack > 0) | np.eye(stack.shape[-1], dtype=bool)
    for _ in range(max(stack.shape[-1] - 2, 0).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    return np.asarray(reach)


def _eigenvalues(stack: Array, paths: Mask | None = None) -> np.ndarray:
    """Cutting the links between strong classes keeps the digits of repeated eigenvalues."""
    paths = _paths(stack) if paths is None else paths
    return np.asarray(np.linalg.eigvals(stack * (paths & paths.mT)))


def _leading(stack: Array, paths: Mask | None = None) -> Array:
    return np.asarray(_eigenvalues(stack, paths).real.max(axis=1))


def _of_stack(A: Array, parts: Array | None) -> Findings:
    paths = _paths(A)
    values = _eigenvalues(A, paths)
    growth = values.real.max(axis=1)
    lives = growth > 0
    repeats = (np.abs(values - growth[:, None]) <= TIE * growth[:, None]).sum(axis=1)
    sizes = np.sort(np.pad(np.abs(values), ((0, 0), (1, 0))), axis=1)
    on_circle = (sizes >= (1 - TIE) * growth[:, None]).sum(axis=1)
    columns = {
        "growth_rate": growth,
        "damping_ratio": np.where(lives, np.maximum(growth / sizes[:, -2], 1), np.nan),
    }
    marks = {
        "growth rate zero": ~lives,
        "repeated growth rate": lives & (repeats > 1),
        "reducible": ~paths.all(axis=(1, 2)),
        "imprimitive": lives & (on_circle > repeats),
    }
    if parts is not None:
        simple = lives & (repeats == 1)
        shares = np.full((len(A), 3), np.nan)
        shares[simple] = _elasticities(A[simple], parts[simple], growth[simple])
        more_columns, more_marks = _life_history(parts[:, 0], parts[:, 1] + parts[:, 2], growth)
        columns |= dict(zip(_ELASTICITIES, shares.T, strict=True)) | more_columns
        marks |= more_marks
    return columns, marks


def _elasticities(A: Array, parts: Array, growth: Array) -> Array:
    size = A.shape[-1]
    bordered = np.pad(
        A / growth[:, None, None] - np.eye(size), ((0, 0), (0, 1), (0, 1)), constant_values=1
    )
    bordered[:, -1, -1] = 0
    last = np.tile((np.arange(size + 1) == size)[:, None], (len(A), 1, 1)).astype(float)
    w, v = (
        np.maximum(solve_stack(matrices, last)[:, :-1, 0], 0)
        for matrices in (bordered, bordered.mT)
    )
    flows = np.einsum("ni,nkij,nj->nk", v, parts, w)
    return np.asarray(flows / flows.sum(axis=1, keepdims=True))


def _life_history(S: Array, F: Array, growth: Array) -> Findings:
    paths, identity = _paths(S), np.eye(S.shape[-1])
    persistence = _leading(S, paths)
    immortal = persistence >= 1 - LASTING
    expectancy = solve_stack(
        (identity - S * ~immortal[:, None, None]).mT, np.ones((*S.shape[:2], 1))
    )[:, 0, 0]

    born, fertile = F.sum(axis=2) > 0, F.sum(axis=1) > 0
    breeding = (paths @ born[:, :, None] & paths.mT @ fertile[:, :, None])[:, :, 0]
    among = S * (breeding[:, :, None] & breeding[:, None, :])
    endless = immortal.copy()
    doubtful = immortal & born.any(axis=1)
    endless[doubtful] = _leading(among[doubtful], paths[doubtful]) >= 1 - LASTING
    among[endless] = 0
    time = np.maximum(solve_stack(identity - among, identity * breeding[:, None, :]), 0) * _paths(
        among
    )
    R0 = np.where(endless, np.nan, _leading(F @ time))

    by_births = (R0 > 0) & (persistence < growth * (1 - LASTING))
    generation = np.where(by_births, np.log(R0) / np.log(growth), np.nan)
    for i in np.flatnonzero(by_births & (np.abs(np.log(R0)) < NEAR_REPLACEMENT)):
        generation[i] = np.nan
        with contextlib.suppress(UndefinedError):  # the growth rate is repeated, and so flagged
            chain = Chain(
                sparse.csr_array(S[i]), sparse.csr_array(F[i]), [""] * len(identity), True
            )
            generation[i] = chain.generation_time(growth[i])
    columns = {
        "net_reproductive_rate": R0,
        "generation_time": generation,
        "life_expectancy": np.where(immortal, np.nan, expectancy),
    }
    return columns, {
        "survival above 1": S.sum(axis=1).max(axis=1) > 1 + SURVIVAL_SLACK,
        "immortal": immortal,
        "no reproduction": ~born.any(axis=1),
        "growth set by survival": born.any(axis=1) & (growth > 0) & ~endless & ~by_births,
    }
