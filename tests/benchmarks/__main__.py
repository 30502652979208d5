"""Run the benchmarks: ``python tests/benchmarks [word ...]`` runs those whose names hold a word.

Each runs lcgraph and a baseline, checks that they agree, and prints the ratio of their times.
"""

import os
import platform
import sys

import analysis_speed
import axis_speed
import branch_speed
import database_speed
import dynamics_speed
import evolution_speed
import forcing_speed
import genetic_speed
import scaling
import simulation_speed
import table_speed

MODULES = [
    axis_speed,
    dynamics_speed,
    forcing_speed,
    evolution_speed,
    branch_speed,
    simulation_speed,
    genetic_speed,
    scaling,
    analysis_speed,
    table_speed,
    database_speed,
]

print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
print("| Work | Baseline | lcgraph | Baseline's time | Ratio | Target | |")
print("|---|---|---|---|---|---|---|")
for module in MODULES:
    for benchmark in module.BENCHMARKS:
        if not sys.argv[1:] or any(word in benchmark.__name__ for word in sys.argv[1:]):
            for row in benchmark():
                print(row, flush=True)
