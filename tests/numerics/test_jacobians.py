"""The Jacobians that are put together by the chain rule, against finite differences."""

import numpy as np
import pytest
from axis_models import SEXES, albatross
from numpy.testing import assert_allclose

import lcgraph as lg
from lcgraph.model.model import core_of, values_of


def sized(time, schedule=None, crowding="total() / 100"):
    cycle = lg.LifeCycle(time=time, schedule=schedule)
    cycle.axis("size", lg.Mesh(0, 1, 45))
    for x, sex in SEXES:
        life = {"survival": "0.5 + 0.3 * size"} if time == "discrete" else {"mortality": "1 - size"}
        cycle.stage(x, sex=sex, **life)
    cycle.move("size", lg.Normal("0.2 + 0.5 * size + 0.1 * mean(size)", 0.1), rate=0.8)
    rate = f'size / (1 + {crowding} + n("m[size=0.5]") / total())'
    cycle.birth("f", {"m": 0.4, "f": 0.6}, rate, at={"size": lg.Normal(0.2, 0.1)})
    return cycle


@pytest.mark.parametrize(
    "cycle",
    [
        albatross(17),
        sized("continuous"),
        sized("discrete"),
        sized("discrete", crowding="m / total()"),
        sized("discrete", ["transition", "mating", "birth"]),
    ],
)
def test_a_large_jacobian(cycle):
    model = lg.compile(cycle)
    system, p, rng = core_of(model).system, values_of(model), np.random.default_rng(0)
    assert system.law.has_kernel or system.size > 200
    y, v = rng.dirichlet(np.full(system.size, 5), 2)
    x, direction = np.append(y, 5), np.append(v - y, 1)
    J = system.pattern.reduced(system.linearize(x[None], p[None]).jacobian[0])
    a, b = (system.change(x + h * direction, p) for h in (1e-5, -1e-5))
    assert_allclose(J @ direction, (a - b) / 2e-5, rtol=1e-6, atol=1e-9)
