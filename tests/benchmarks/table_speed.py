"""Reading field tables."""

import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from timing import row, timed

import lcgraph as lg


def long_census():
    rng, times = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for count in 100_000, 1_000_000:
            plant, year = np.divmod(np.arange(count), 5)
            stages, fruits = rng.choice(["j", "a"], count), rng.poisson(2, count)
            table = pd.DataFrame({"plant": plant, "year": year, "stage": stages, "young": fruits})
            table.to_csv(path := Path(folder) / "census.csv", index=False)
            options = {"offspring": {"j": "young"}, "individual": "plant", "time": "year"}
            seconds, found = timed(lambda p=path, options=options: lg.estimate(p, **options), 2)
            assert abs(found.parameters.estimate["f_a_j"] - 2) < 0.05
            times.append(seconds)
    yield row(
        "`estimate` from a census of 1,000,000 rows", "100,000 rows", *times[::-1], at_most=12
    )


def formatted_sheet():
    book, times = openpyxl.Workbook(), []
    for cells in [0, 2], [0.5, 0.8]:
        book.active.append(cells)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            book.save(path := Path(folder) / "matrix.xlsx")
            times.append(timed(lambda path=path: lg.read_matrix(path), 5)[0])
            book.active["ZZ20000"].number_format = "0.00"
    yield row("A sheet with a formatted cell at row 20,000", "A clean one", *times[::-1], at_most=3)


BENCHMARKS = [long_census, formatted_sheet]
