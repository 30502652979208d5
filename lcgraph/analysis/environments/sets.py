"""Read a set of models or matrices that belong to different places, years or treatments."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compilers.pipeline import compile
from lcgraph.errors import InputError, UndefinedError, listing, located
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.matrices import from_matrix
from lcgraph.model.model import Model, core_of
from lcgraph.numerics.evaluation.kernel import Array


def as_model(given: Any) -> Model:
    """Read a model, an estimate, a life cycle or a projection matrix."""
    if isinstance(given, Model):
        return given
    if isinstance(model := getattr(given, "model", None), Model):  # an estimate
        return model
    return compile(given if isinstance(given, LifeCycle) else from_matrix(given))


def read_models(given: Mapping[Any, Any] | Iterable[Any]) -> dict[Hashable, Model]:
    """Read a mapping or a list of what `as_model` takes; all must have the same states."""
    if isinstance(given, pd.DataFrame | str) or not isinstance(given, Iterable):
        raise InputError("give a list or a mapping of models or matrices.")
    models: dict[Hashable, Model] = {}
    for name, item in given.items() if isinstance(given, Mapping) else enumerate(given):
        with located(f"item {name!r}"):
            models[name] = as_model(item)
            check_alike(models[name], next(iter(models.values())))
    if not models:
        raise InputError("give one or more models or matrices.")
    return models


def check_alike(model: Model, first: Model) -> None:
    """Refuse a model that cannot be compared with the first."""
    if model.states != first.states or model.time != first.time:
        raise InputError(
            f"it has the states {listing(model.states)} in {model.time} time, and the first has "
            f"{listing(first.states)} in {first.time} time. All must be alike, in the same order."
        )
    own, other = core_of(model).seasons, core_of(first).seasons
    if own[:1] != other[:1] and set(own) == set(other):
        raise InputError(f"its census is before {own[0]!r}, and the first's before {other[0]!r}.")


def matrices_of(models: Iterable[Model], mend: str) -> Array:
    """Stack the projection matrices of linear models."""
    models = list(models)
    if any(model.dependence != "linear" for model in models):
        raise UndefinedError(f"the matrix of a nonlinear model changes with the population. {mend}")
    return np.array([model.matrices().A.to_numpy() for model in models])
