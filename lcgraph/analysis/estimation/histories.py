"""Turn a table of fates, or of repeated censuses, into a row for each individual and interval."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, unknown, warn
from lcgraph.io.cells import cleaned, is_blank, is_missing, key_of, refuse_near_twins
from lcgraph.io.records import Records
from lcgraph.io.shapes import word
from lcgraph.numerics.evaluation.kernel import Indices

_DEAD = ("dead", "death", "died")
_FREQUENCIES = ("freq", "frequency", "count", "n", "number", "individuals")
#: The fate of one that was not found; that of the dead is the number of stages.
UNKNOWN = -1


class Columns(NamedTuple):
    """What the columns of a table are called; see `estimate`."""

    stage: Any
    fate: Any
    offspring: dict[str, Any]
    by: list[Any]
    individual: Any
    time: Any


def _marks_of_death(dead: Any, seen: list[pd.Categorical]) -> set[str]:
    """Spell the marks as the labels of a table are; "" stands for any that is missing."""
    if dead is None:
        return set(_DEAD)
    cells = [cleaned(str(mark)) for mark in (dead if pd.api.types.is_list_like(dead) else [dead])]
    marks = {"" if is_blank(c) or is_missing(c) else str(key_of(c)).casefold() for c in cells}
    if marks.isdisjoint(["", *(str(x).casefold() for each in seen for x in each.categories)]):
        warn(f"no row has a mark of death that dead= gives, {listing(cells)}.")
    return marks


class Histories:
    """The `stages`, and `rows` with the columns group, interval, stage, fate and each offspring."""

    def __init__(
        self, records: Records, columns: Columns, stages: Sequence[Any] | None, dead: Any
    ) -> None:
        self._records, self._columns = records, columns
        is_census = columns.individual is not None
        if not is_census:
            self._expand()
        seen = [records.labels(name) for name in [columns.stage] + [columns.fate] * (not is_census)]
        self._dead = _marks_of_death(dead, seen)
        found = [
            str(x) for each in seen for x in each.categories if str(x).casefold() not in self._dead
        ]
        if stages is None and (own := records.column(columns.stage)).dtype == "category":
            found.sort(key=lambda name: [*map(str, own.cat.categories), name].index(name))
        elif all(name.isdigit() for name in found):
            found.sort(key=int)
        born = [name for name in columns.offspring if name not in found]
        self.stages = list(dict.fromkeys([*born, *found] if stages is None else map(str, stages)))
        for name in (name for name in (*found, *born) if name not in self.stages):
            raise unknown("stage", name, self.stages, "Name any mark of death with dead=.")
        refuse_near_twins(self.stages if stages is None else ())
        if len(self.stages) > 300:
            raise InputError(
                f"{columns.stage!r} has {len(self.stages):,} values; group them into stages."
            )
        rows = pd.DataFrame({"stage": self._coded(seen[0])})
        #: The key of each group, and of each interval within one.
        self.groups, rows["group"] = self._keys(columns.by)
        self.intervals, rows["interval"] = self._keys(
            list(dict.fromkeys([*columns.by, *[columns.time] * (columns.time is not None)]))
        )
        #: For repeated censuses, those first found in each stage at the end of each interval.
        self.newcomers: pd.Series | None = None
        if is_census:
            rows = self._joined(rows)
        else:
            rows["fate"] = self._coded(seen[1])
            rows.loc[(rows.fate == UNKNOWN) & ("" in self._dead), "fate"] = len(self.stages)
        self.rows = self._with_offspring(rows[rows.stage < len(self.stages)])

    def _expand(self) -> None:
        """Repeat each row as often as a column of frequencies says."""
        records, columns = self._records, self._columns
        keys = [columns.stage, columns.fate, *columns.by]
        used = [word(str(name)) for name in (*keys, columns.time, *columns.offspring.values())]
        spare = {word(str(n)): n for n in records.table.columns if word(str(n)) not in used}
        if not (found := [own for own in _FREQUENCIES if own in spare]):
            return
        name = spare[found[0]]
        if (
            "freq" not in found[0]
            and pd.concat(map(records.column, keys), axis=1).duplicated().any()
        ):
            warn(f"each row is taken for one individual. If {name!r} counts them, call it Freq.")
            return
        if columns.offspring:
            raise InputError(
                f"with the frequencies {name!r}, offspring may be of each individual or of all in "
                "the row. Give a row for each individual, without that column."
            )
        times = records.numbers(name)
        if not ((times >= 0) & (times == np.rint(times))).all() or not 0 < times.sum() <= 1e7:
            raise InputError(f"{name!r} must count individuals: whole numbers, up to 10 million.")
        records.table = records.table.iloc[np.repeat(np.arange(len(times)), times.astype(int))]

    def _coded(self, labels: pd.Categorical) -> Indices:
        place = {name: k for k, name in enumerate(self.stages)}
        codes = np.array([*(place.get(str(x), len(place)) for x in labels.categories), UNKNOWN])
        return np.asarray(codes[labels.codes])

    def _keys(self, names: list[Any]) -> tuple[list[Any], Indices]:
        if not names:
            return [None], np.zeros(len(self._records.table), dtype=np.intp)
        labels = list(map(self._records.labels, names))
        for name, own in zip(names, labels, strict=True):
            for row in np.flatnonzero(own.codes < 0)[:1]:
                raise InputError(f"{self._records.place(row)}: {name!r} is blank.")
        shape = [len(own.categories) for own in labels]
        codes, distinct = pd.factorize(np.ravel_multi_index([own.codes for own in labels], shape))
        keys = [
            own.categories[k].tolist()
            for own, k in zip(labels, np.unravel_index(distinct, shape), strict=True)
        ]
        return keys[0] if len(names) == 1 else list(zip(*keys, strict=True)), codes

    def _sites(self, marks: list[Any]) -> list[Any]:
        """Return the columns of groups that an individual never leaves."""
        time, groups = self._columns.time, self._columns.by
        sites = [name for name in groups if name != time]
        for name in reversed(sites.copy()):
            others = [*(own for own in sites if own != name), *marks]
            is_needed = len(self._keys([*others, time])[0]) < len(self._records.table)
            if not is_needed and len(self._keys([*others, name])[0]) > len(self._keys(others)[0]):
                sites.remove(name)
                warn(
                    f"some individuals change their {name!r}; a step counts for the group in which "
                    "it begins. If marks repeat between groups, give individual= both columns."
                )
        return sites

    def _joined(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give each row the stage at the next census of its site, and drop those of the last."""
        records, columns, dead = self._records, self._columns, len(self.stages)
        marks = columns.individual if isinstance(columns.individual, list) else [columns.individual]
        names, site = self._keys(sites := self._sites(marks))
        rows = rows.assign(site=site, who=self._keys([*sites, *marks])[1])
        rows["time"] = records.numbers(columns.time)
        for row in np.flatnonzero(rows.duplicated(["who", "time"]))[:1]:
            raise InputError(
                f"{records.place(row)}: this individual is in one census twice. If marks repeat "
                "between plots, give individual= both columns."
            )
        rows["last"] = rows.groupby("site").time.transform("max")
        times = rows[["site", "time"]].drop_duplicates().sort_values(["site", "time"])
        gaps = times.groupby("site").time.diff().dropna()
        if not len(gaps) or gaps.max() > 1.25 * gaps.min():
            raise InputError(
                "it needs censuses at even intervals, and has them at "
                f"{listing(times.time.unique().tolist())}."
            )
        rows["census"] = rows.groupby("site").time.rank(method="dense").astype(int)
        if once := [names[k] for k in times.site.drop_duplicates(keep=False)]:
            warn(
                f"{listing(once)} is in one census only, and is left out. If all died there, add "
                "their rows as dead."
            )
        seen = rows[rows.stage != UNKNOWN].sort_values(["who", "census"])
        following = seen.groupby("who")[["stage", "census"]].shift(-1)
        for row in seen.index[(seen.stage == dead) & (following.stage < dead)][:1]:
            raise InputError(f"{records.place(row)}: this individual is dead, and is alive later.")
        # Where no death is recorded, one that is never found again has died.
        is_implied = "" in self._dead or (seen.stage < dead).all()
        absent = np.where(following.census.isna() & is_implied, dead, UNKNOWN)
        seen["fate"] = np.where(
            following.census == seen.census + 1, following.stage, absent
        ).astype(int)
        new = seen[~seen.who.duplicated()]
        counts = new.groupby([new.site, new.census - 1, new.stage]).size()
        intervals = rows.groupby(["site", "census"]).interval
        if intervals.nunique().max() == 1:  # or else a newcomer's group is not known
            starts = intervals.first()
            self.newcomers = pd.Series(
                {(starts[s, c], k): n for (s, c, k), n in counts.items() if c}, dtype=float
            )
        return seen[seen.time < seen["last"]].sort_index()

    def _with_offspring(self, rows: pd.DataFrame) -> pd.DataFrame:
        is_lost = (rows.stage == UNKNOWN) | (rows.fate == UNKNOWN)
        if is_lost.any():
            mend = ' If one that is not found has died, give dead=["dead", ""].'
            warn(
                f"{is_lost.sum():,} of {len(rows):,} rows have no stage or no fate, and are left "
                f"out; the first is {self._records.place(rows.index[is_lost][0])}."
                + mend
                * ("" not in self._dead)
            )
        rows = rows[["group", "interval", "stage", "fate"]].copy()
        for k, name in enumerate(self._columns.offspring.values()):
            rows[k] = values = self._records.numbers(name)[rows.index]
            for row in rows.index[~is_lost & ~((values >= 0) & (values < np.inf))][:1]:
                raise InputError(
                    f"{self._records.place(row)}: {name!r} must be a number, 0 or more."
                )
        return rows

    def share_out(self, recruits: Mapping[str, Any]) -> None:
        """Turn the measures of some offspring into shares of each interval's recruits."""
        rows, children = self.rows, list(self._columns.offspring)
        for child, given in recruits.items():
            if child not in children:
                raise unknown(
                    "stage of offspring", child, children, "Give its measure in offspring=."
                )
            k, used = children.index(child), np.unique(rows.interval)
            totals, counts = rows.groupby("interval")[k].sum(), np.zeros(len(self.intervals))
            for i in used:
                counts[i] = self._recruits(given, i, child, len(used))
                if counts[i] and not totals[i]:
                    raise InputError(
                        f"{self.intervals[i]!r} has recruits, but no parent with any measure."
                    )
            rows[k] *= counts[rows.interval] / totals.replace(0, 1)[rows.interval].to_numpy()

    def _recruits(self, given: Any, interval: int, child: str, count: int) -> float:
        key = self.intervals[interval]
        if isinstance(given, str) and given == "new" and self.newcomers is not None:
            return float(self.newcomers.get((interval, self.stages.index(child)), 0))
        number = given.get(key) if hasattr(given, "get") else given if count == 1 else None
        if isinstance(number, str) or number is None or not 0 <= number < np.inf:
            raise InputError(
                f"give the recruits to {child!r} as a number, as a mapping by group and time that "
                f'has {key!r}, or as "new" for repeated censuses of lasting groups.'
            )
        return float(number)
