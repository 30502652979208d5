"""Fit the parameters of any model to counts, by least squares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.estimation.counts import Counts
from lcgraph.analysis.estimation.estimate import Bell, Estimate, assembled
from lcgraph.analysis.estimation.problem import Conditions, Problem
from lcgraph.errors import InputError, listing, located, one_of, warn
from lcgraph.graph.graph import names_in
from lcgraph.graph.options import whole_number
from lcgraph.model.model import Model, checked_model, core_of
from lcgraph.model.population import Population
from lcgraph.numerics.equilibria.least_squares import Minimum, minimum
from lcgraph.numerics.evaluation.kernel import Array


def fit(
    model: Model,
    counts: Any,
    parameters: str | Sequence[str] | Mapping[str, tuple[float, float]],
    method: str = "one_step",
    scale: str = "log",
    *,
    start: Population | str | None = None,
    tries: int = 5,
    seed: int = 0,
) -> Estimate:
    """Fit some parameters of a model to counts by least squares, with every rate kept valid.

    Parameters
    ----------
    counts
        A DataFrame indexed by time, or a file whose first column is the time; a list of them is
        replicates. A column is a state or an expression, with NaN where it was not counted. One
        that is named as a parameter gives its value from that time on.
    parameters
        The names to fit, from the model's own values; or ``{name: (lowest, highest)}``.
    method
        ``"one_step"`` predicts each count from the last at which all states were known, and suits
        a noisy population that is counted well. ``"trajectory"`` predicts all from the start, and
        suits a steady one that is counted roughly.
    scale
        ``"log"``, ``"sqrt"`` or ``"linear"``: that on which the errors are alike in size.
    start
        The population at the first time, in place of the first count; for a trajectory also
        ``"fit"``.
    tries, seed
        The number of searches. All but the first begin at random values near the model's.

    Warns
    -----
    LcgraphWarning
        If the search has not converged, another point fits as well, the counts cannot tell some
        parameters apart, or an estimate lies on a bound.
    """
    core = core_of(checked_model(model))
    is_stepwise = one_of("method", method, ["one_step", "trajectory"]) == "one_step"
    if isinstance(start, str) and (start != "fit" or is_stepwise):
        raise InputError('start is a population, or "fit" with method="trajectory".')
    given = dict.fromkeys(names_in(parameters), (-np.inf, np.inf)) | (
        dict(parameters) if isinstance(parameters, Mapping) else {}
    )
    by_axis = core.graph.by_axis
    ranges = {
        own: ends
        for name, ends in given.items()
        for own in (core.graph.names_by_level(name) if name in by_axis else [name])
    }
    names, places = list(ranges), np.array(list(map(core.place_of, ranges)))
    data = Counts(model, counts, names, is_stepwise, start)
    problem = Problem(
        model,
        data,
        places,
        one_of("scale", scale, ["log", "sqrt", "linear"]),
        isinstance(start, str),
    )
    x = problem.first_guess
    limits = np.array(
        [*(_range(*item) for item in ranges.items()), *[(0, np.inf)] * (len(x) - len(names))]
    ).T
    if (freedom := int(problem.is_used.sum()) - len(x)) < 1:
        raise InputError(f"{problem.is_used.sum()} counts are too few for {len(x)} unknowns.")
    conditions = Conditions(model, places, limits)
    with np.errstate(all="ignore"):
        ends = _searches(
            problem, conditions, whole_number("tries", tries), whole_number("seed", seed, 0)
        )
    best = min(ends, key=lambda end: end.squares)
    r, J = problem.residuals(best.x)
    variance, labels = (
        best.squares / freedom,
        np.array(names + ["the start"] * (len(x) - len(names))),
    )
    covariance = _covariance(J, variance, labels)
    _warn_of_doubts(best, ends, variance, np.sqrt(np.diag(covariance)), conditions, labels, problem)
    model = model.with_parameters(dict(zip(names, best.x, strict=False)))
    own = covariance[: len(names), : len(names)]
    law = Bell(best.x[: len(names)], own, freedom, Conditions(model, places, limits))
    return assembled(model, names, own, law, _residuals(problem, data, best.x, r))


def _range(name: str, ends: Any) -> tuple[float, float]:
    with located(f"parameter {name!r}"):
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise InputError(f"give its range as (lowest, highest), not {ends!r}.")
    return low, high


def _searches(problem: Problem, conditions: Conditions, tries: int, seed: int) -> list[Minimum]:
    """Search from the model's values, and from valid ones within a few factors of two of those."""
    first = np.clip(problem.first_guess, *conditions.limits)
    box, rng, ends = conditions.box(first), np.random.default_rng(seed), list[Minimum]()
    for attempt in range(40 * tries):
        x = first * np.exp(rng.normal(0, 0.7 * rng.uniform(0.2, 1), len(first)) * (attempt > 0))
        x = np.where(
            (box[0] <= x) & (x <= box[1]),
            x,
            first + rng.uniform(size=len(x)) * (np.clip(x, *box) - first),
        )
        if (
            conditions.margins(x)[0].min(initial=0) >= 0
            and np.isfinite(problem.residuals(x)[0]).all()
        ):
            ends.append(minimum(problem.residuals, conditions.margins, x, box))
        if len(ends) == tries:
            break
    if not ends:
        raise InputError(
            "near the model's own values, a rate is out of its bounds or the counts cannot be "
            "predicted. Begin from better ones, with model.with_parameters()."
        )
    return ends


def _covariance(J: Array, variance: float, labels: np.ndarray) -> Array:
    """Return σ² (JᵀJ)⁻¹, with an infinite variance for what the counts do not determine."""
    norms = np.linalg.norm(J, axis=0)
    scale = 1 / np.where(norms > 0, norms, 1)
    _, values, directions = np.linalg.svd(J * scale, full_matrices=False)
    is_flat = values < 1e-7
    root = directions[~is_flat].T / values[~is_flat] * scale[:, None]
    result = variance * root @ root.T
    free = np.linalg.norm(directions[is_flat], axis=0) > 1e-4
    result[free, :] = result[:, free] = np.nan
    result[free, free] = np.inf
    if (vague := np.linalg.norm(directions[values < 2e-3], axis=0) > 0.05).any():
        how = "cannot" if free.any() else "can hardly"
        warn(
            f"the counts {how} determine {listing(dict.fromkeys(labels[vague | free].tolist()))}: "
            "other values of those fit as well. Hold one fixed, or count more."
        )
    return np.asarray(result)


def _warn_of_doubts(
    best: Minimum,
    ends: list[Minimum],
    variance: float,
    errors: Array,
    conditions: Conditions,
    labels: np.ndarray,
    problem: Problem,
) -> None:
    J = problem.residuals(best.x)[1]
    noise = variance + 1e-18 * float(np.sum((J * best.x) ** 2))
    if best.remainder > 1e-4 * noise:
        warn(
            "the fit has not converged, so its estimates are not the best. Try other first values."
        )
    for end in ends:
        is_rival = end.squares < best.squares + 4 * variance and end.remainder < 1e-4 * noise
        if is_rival and (np.abs(end.x - best.x) > 3 * errors + 1e-6 * np.abs(best.x)).any():
            other = ", ".join(f"{name} = {x:.4g}" for name, x in zip(labels, end.x, strict=True))
            warn(f"{other} fits nearly as well, which the standard errors do not show.")
            break
    g, G = conditions.margins(best.x)
    is_tight = g <= 1e-7 * np.abs(G) @ np.where(np.isfinite(errors), errors, 0) + 1e-14
    # Shares that add up to 1 by their form have two bounds that always hold.
    if (held := (np.abs(G[is_tight]) > 1e-12).any(axis=0)).any():
        warn(
            f"{listing(dict.fromkeys(labels[held].tolist()))} lies on a bound, where a standard "
            "error is only a guide."
        )


def _residuals(problem: Problem, data: Counts, x: Array, r: Array) -> pd.DataFrame:
    rows, columns = np.nonzero(problem.is_used)
    when = np.array([(s.replicate, time) for s in data.stretches for time in s.times[1:]])[rows]
    levels = [when[:, 0].astype(int), when[:, 1], np.array(data.names, dtype=object)[columns]]
    values = {
        "observed": problem.observed[rows, columns],
        "predicted": problem.predicted(x)[0][rows, columns],
    }
    index = pd.MultiIndex.from_arrays(levels, names=["replicate", "time", "count"])
    return pd.DataFrame(values | {"residual": -r}, index)
