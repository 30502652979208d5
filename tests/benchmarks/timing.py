"""Timing, and the rows of the table."""

import time


def timed(work, repeats=3):
    """Return the shortest time of some runs, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def row(work, baseline, ours, theirs, *, faster=None, at_most=None):
    if faster:
        ratio, target = f"{theirs / ours:.3g}× faster", f"at least {faster}×"
        met = theirs / ours >= faster
    else:
        ratio, target = f"{ours / theirs:.3g}× its time", f"at most {at_most}×"
        met = ours / theirs <= at_most
    verdict = "met" if met else "MISSED"
    return (
        f"| {work} | {baseline} | {ours:.3g} s | {theirs:.3g} s | {ratio} | {target} | {verdict} |"
    )
