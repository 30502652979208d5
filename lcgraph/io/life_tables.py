"""Turn a life table into an age-classified life cycle."""

import re
from typing import NamedTuple

import numpy as np

from lcgraph.errors import InputError, listing, located, warn
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.cells import decimal_mark, is_blank, is_missing, label_of, number_in
from lcgraph.io.grids import Grid
from lcgraph.io.shapes import SEX_WORDS, columns_for, life_column, word
from lcgraph.numerics.evaluation.kernel import Array

_AGE = re.compile(r"(\d+(?:[.,]\d+)?) ?(?:(\+)|(?:[-–]|to) ?(\d+(?:[.,]\d+)?))?")
_SUMS = re.compile(r"(?i)(grand )?totals?\b.*|sums?\b.*|Σ.*|r0.*")


class _Schedule(NamedTuple):
    """The rates of one sex, from age 0."""

    survival: Array
    fertility: Array | None
    #: Whether the last age takes in all later ones, and the width of an age.
    is_open: bool
    width: float


def _ages(cells: list[str], lines: list[int]) -> tuple[Array, bool, float]:
    """Return the ages in steps, whether the last is open, and the length of a step."""
    found = [_AGE.fullmatch(cell) for cell in cells]
    for line, cell, match in zip(lines, cells, found, strict=True):
        if not match or (match[2] and line != lines[-1]):
            raise InputError(
                f"line {line}: an age is a number, such as 3, 3-4 or 10+, not {cell!r}."
            )
    ages = np.array([float(match[1].replace(",", ".")) for match in found if match])
    width = ages[1] - ages[0] if len(ages) > 1 else 1.0
    ends = np.array([float((match[3] or match[1]).replace(",", ".")) for match in found if match])
    if (
        width <= 0
        or (ends - ages > 1.001 * width).any()
        or not np.allclose(np.diff(ages), width)
        or abs(ages[0] / width - round(ages[0] / width)) > 1e-6
    ):
        raise InputError(f"the ages must rise in equal steps, and are {listing(cells)}.")
    if ages[-1] / width > 5000:
        raise InputError(f"{ages[-1]:g} is too many steps for an age.")
    return np.rint(ages / width).astype(int), cells[-1].endswith("+"), float(width)


def _survivorships(columns: dict[str, Array], first: int) -> dict[str, Array]:
    """Return lx, with one age more, from each column that gives it. NaN is not known."""
    found = {}
    for role in filter(columns.__contains__, ("nx", "lx", "px", "qx")):
        values = columns[role]
        if role == "nx" and np.nanmax(values, initial=0) <= 1:  # "sx" may be either
            role = "lx" if values[0] == 1 and (np.diff(values) <= 0).all() else "px"
        if role in ("nx", "lx"):
            is_share = role == "lx" and first > 0 and values[0] <= 1
            found[role] = np.append(values, np.nan) / (
                1 if is_share or not values[0] else values[0]
            )
        else:
            if role == "qx" and np.nanmax(values, initial=0) > 1:
                raise InputError("qx must be a share, not a rate per 100 or 1,000.")
            found[role] = np.cumprod(np.append(1, values if role == "px" else 1 - values))
    return found


def _schedule(ages: list[str], lines: list[int], columns: dict[str, Array]) -> _Schedule:
    steps, is_open, width = _ages(ages, lines)
    if not (found := _survivorships(columns, steps[0])):
        raise InputError("it needs one of the columns lx, nx, px and qx.")
    (role, lx), *others = found.items()
    if steps[0] and "lx" in columns and columns["lx"][0] <= 1:
        lx *= columns["lx"][0] / (lx[0] or 1)  # it alone tells how many reach the first age
    elif steps[0] and lx[0] == 1 and columns.get("lx", [0])[0] not in (100, 1e3, 1e4, 1e5):
        warn(
            f"the table begins at age {ages[0]}, so all newborns are taken to reach it. That is "
            "right if mx counts only those that do; otherwise add the rows from age 0."
        )
    for other, values in others:
        with np.errstate(all="ignore"):
            gaps = np.abs(values / values[0] - lx / lx[0])
        if (gaps > 0.03).any():
            raise InputError(
                f"{role} and {other} disagree at line {lines[np.argmax(gaps > 0.03) - 1]}; keep "
                "one."
            )
        lx[-1] = lx[-1] if np.isfinite(lx[-1]) else lx[-2] * values[-1] / (values[-2] or 1)
    lx[np.logical_or.accumulate(lx == 0)] = np.nan_to_num(lx[np.logical_or.accumulate(lx == 0)])
    if np.isnan(lx[:-1]).any() or not lx[0] > 0:
        line = lines[
            int(np.argmax(np.isnan(np.append(columns.get(role, lx)[: len(lines) - 1], np.nan))))
        ]
        raise InputError(f"{role} must begin above 0 and have every value; see line {line}.")
    if is_open and np.isnan(lx[-1]):
        raise InputError("an open last age needs its px or qx.")
    lx[-1] *= is_open
    lx = np.nan_to_num(lx)
    if (rises := np.diff(lx) > 0).any():
        raise InputError(
            f"survival is above 1 at line {lines[np.argmax(rises)]}. Smooth a table of standing "
            "ages first."
        )
    lx = np.concatenate([np.ones(steps[0]), lx])
    count = int(np.count_nonzero(lx[:-1]))
    mx = columns.get("mx")
    if mx is not None:
        mx = np.concatenate([np.zeros(steps[0]), mx])[:count]
        mx[~np.logical_or.accumulate(mx > 0)] = 0  # a dash before maturity
        if np.isnan(mx).any():
            raise InputError(
                f"mx lacks a value at line {lines[np.argmax(np.isnan(mx)) - steps[0]]}."
            )
        if (
            "qx" in columns
            and np.allclose((m := columns["mx"][:-1]) / (1 + m / 2), columns["qx"][:-1], rtol=0.05)
            and count > 2
        ):
            raise InputError(
                "its mx is a rate of death, as in actuarial tables; births are needed."
            )
    # Rounding gives a px of 0.88 back as it was typed.
    px = np.array([float(f"{x:.14g}") for x in lx[1 : count + 1] / lx[:count]])
    return _Schedule(px, mx, is_open, width)


def _by_sex(grid: Grid, header: int, decimal: str | None) -> dict[str | None, _Schedule]:
    top = grid.rows[header]
    if not (ages := columns_for(top, "age")):
        raise InputError("it needs a column of ages, named 'age' or 'x'.")
    age, sexes, roles = ages[0], columns_for(top, "sex"), {}  # type: ignore[var-annotated]
    # Lx is the time lived, where there is an lx too.
    for j in sorted(range(len(top)), key=lambda j: str(top[j]).startswith(("L", "S"))):
        if kind := life_column(top[j]):
            if (
                kind in roles
                and not str(top[j]).startswith(("L", "S"))
                and word(top[j]) not in ("sx", "ax")
            ):
                raise InputError(
                    f"{top[roles[kind]]!r} and {top[j]!r} are both {kind[0]}; keep one."
                )
            if word(top[j]) != "ax" or "qx" not in map(
                word, top
            ):  # there it is the share of a year
                roles.setdefault(kind, j)
    rows = list(range(header + 1, len(grid.rows)))
    while (
        rows
        and not _AGE.fullmatch(text := label_of(grid.rows[rows[-1]][age]))
        and (not text or _SUMS.fullmatch(text) or not any(c != "" for c in grid.rows[rows[-1]][1:]))
    ):
        rows.pop()
    groups: dict[str | None, list[int]] = {}
    for i in rows:
        given = word(grid.rows[i][sexes[0]]) if sexes else None
        sex = next((s for s, words in SEX_WORDS.items() if re.fullmatch(words, given or "")), None)
        if sexes and not sex:
            raise InputError(f"line {grid.lines[i]}: the sex is male or female, not {given!r}.")
        groups.setdefault(sex, []).append(i)
    if not sexes and rows:
        groups = dict.fromkeys([sex for _, sex in roles if sex] or [None], rows)
        if list(groups) == ["male"] and any(role != "mx" and not sex for role, sex in roles):
            groups["female"] = rows
    point = decimal or decimal_mark(
        (grid.rows[i][j] for i in rows for j in roles.values()), grid.separator
    )

    def column(j: int, own: list[int]) -> Array:
        values = np.full(len(own), np.nan)
        for k, i in enumerate(own):
            if not is_blank(cell := grid.rows[i][j]) and not is_missing(cell):
                with located(f"line {grid.lines[i]}"):
                    values[k] = number_in(cell, point, repr(top[j]))
                    if values[k] < 0:
                        raise InputError(f"{top[j]!r} must not be negative.")
        return values

    result = {}
    for sex, own in groups.items():
        shared = {role: j for (role, s), j in roles.items() if not s and (sexes or sex != "male")}
        mine = shared | {role: j for (role, s), j in roles.items() if s == sex}
        labels, lines = [label_of(grid.rows[i][age]) for i in own], [grid.lines[i] for i in own]
        result[sex] = _schedule(labels, lines, {role: column(j, own) for role, j in mine.items()})
    return result


def life_cycle_in(grid: Grid, header: int, decimal: str | None, name: str) -> LifeCycle:
    """See `read_life_table`."""
    schedules = _by_sex(grid, header, decimal)
    hers, his = schedules.get("female") or schedules.get(None), schedules.get("male")
    if hers is None or hers.fertility is None or not hers.fertility.any():
        raise InputError("it needs rows of ages with the females' births, in a column mx.")
    if hers.fertility[0] > 0:
        raise InputError(
            "mx is above 0 at age 0, so the young would breed as they are born. Number the rows by "
            "the age at which they breed."
        )
    count = max(len(each.survival) for each in schedules.values())
    if his and his.width != hers.width:
        raise InputError("the ages of the two sexes rise in different steps.")
    if hers.width != 1:
        warn(f"one step of this life cycle is {hers.width:g} units of age; its rates are per step.")
    cycle = LifeCycle(name, time="discrete", seasons=["year"])
    cycle.ages(count, last="stay" if any(s.is_open for s in schedules.values()) else "die")

    def padded(values: Array, schedule: _Schedule) -> Array:
        return np.append(values, np.full(count - len(values), values[-1] * schedule.is_open))

    cycle.parameters_by("age", mx=padded(hers.fertility, hers))
    if his is None:
        cycle.parameters_by("age", px=padded(hers.survival, hers))
        cycle.birth(cycle.stage("n", survival="px"), "n", "mx")
        return cycle
    cycle.parameters(sons=0.5)
    for x, sex, own in ("f", "female", hers), ("m", "male", his):
        cycle.parameters_by("age", {f"px_{x}": padded(own.survival, own)})
        cycle.stage(x, sex=sex, survival=f"px_{x}")
    sires = "age >= 1"
    if his.fertility is not None and his.fertility.any():
        cycle.parameters_by("age", mx_m=padded(his.fertility, his))
        sires = "mx_m"
    cycle.birth("f", {"m": "sons", "f": "1 - sons"}, "2 * mx", fathers={"m": sires})
    return cycle
