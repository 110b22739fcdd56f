"""`relaxation.solve()` against SDPA, on the exported file of the same relaxation."""

import re
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import polylsq as pl
from tests.benchmarks import paper
from tests.benchmarks.measure import geometric_mean, table, timed

_LIMIT = 60
_MOST_MOMENTS = 12_000
"""Beyond this SDPA's dense matrices can exhaust the memory of a small machine."""


def _sdpa(path):
    """Its value in the problem's units, and its duality gap. None if it is out of time."""
    command = ["sdpa", "-ds", path, "-o", "/dev/null", "-numThreads", "1"]
    try:
        output = subprocess.run(command, capture_output=True, text=True, timeout=_LIMIT).stdout
    except subprocess.TimeoutExpired:
        return None
    head = re.findall(r"(?:offset|scale|power) = (\S+)", path.read_text()[:1000])[-3:]
    offset, scale, _ = map(float, head)
    primal, dual = map(float, re.findall(r"objVal\w+ *= *(\S+)", output))
    return offset + scale * dual, scale * abs(primal - dual)


def _line(row, relaxation, path, repeats):
    pl.export(relaxation, path)
    theirs, peer = timed(partial(_sdpa, path), repeats)
    ours, solution = timed(partial(relaxation.solve, time_limit=_LIMIT), repeats)
    values = solution.value, peer and peer[0]
    line = [row.name.replace("*", "\\*"), f"({row.formulation})", row.order, ours, theirs]
    return [*line, ours / theirs, solution.status, *values, peer and peer[1]]


def _agrees(line):
    ours, theirs, gap = line[-3:]
    return None not in line[-3:] and abs(ours - theirs) <= 1e-5 * max(1, abs(theirs)) + gap


def against_sdpa(options):
    if not shutil.which("sdpa"):
        return "Skipped: there is no `sdpa`."
    lines, seen = [], set()
    with tempfile.TemporaryDirectory() as folder:
        for row in paper.rows(options.quick):
            relaxation = pl.relax(row.program(), row.order)
            key = row.name, row.formulation, relaxation.moments  # Pruning can merge two orders.
            if key not in seen and relaxation.moments <= _MOST_MOMENTS:
                seen.add(key)
                lines.append(_line(row, relaxation, Path(folder, "sdp.dat-s"), options.repeats))
    lines = [line for line in lines if max(line[3:5]) > 1]
    ratios = [line[5] for line in lines]
    their_time_outs = sum(line[-1] is None for line in lines)
    our_time_outs = sum(line[6] == "time limit" for line in lines)
    header = ["Problem", "Form", "Order", "Ours, s", "SDPA, s", "Ratio", "Status", "Value"]
    return (
        f"On the {len(lines)} relaxations of `paper` with up to {_MOST_MOMENTS:,} moments that "
        f"take either solver over a second, `relaxation.solve()` takes "
        f"**{geometric_mean(ratios):.2f}** of SDPA's time in the geometric mean, with its check. "
        f"We lose {sum(ratio > 1 for ratio in ratios)} rows. Time-outs count as {_LIMIT} s: we "
        f"have {our_time_outs}, and SDPA has {their_time_outs}. In {sum(map(_agrees, lines))} rows "
        "the values agree to five digits or to SDPA's own gap.\n\n"
        + table([*header, "SDPA's", "SDPA's gap"], lines)
    )
