"""Run the benchmarks: python -m tests.benchmarks [--quick] [--update-docs] [SECTION ...]."""

import argparse
import os

# Every peer gets one thread. This must precede the first import of NumPy.
os.environ.update(
    dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
)

import polylsq as pl
from tests.benchmarks import (
    answers,
    applications,
    fits,
    functions,
    natural,
    paper,
    peers,
    picture,
    plain_calls,
    record,
    scale,
    sdpa,
    solvers,
    verdicts,
)

SECTIONS = {
    "workers": scale.workers,
    "ladder": scale.ladder,
    "rows": scale.rows_of_data,
    "kkt": solvers.against_stock_cvxopt,
    "variables": scale.variables,
    "known": answers.known_minima,
    "nist": answers.nist_through_fit,
    "exact": answers.exact_minima,
    "hard": answers.hard_problems,
    "words": verdicts.words,
    "forgeries": verdicts.forgeries,
    "limits": verdicts.time_limits,
    "applications": applications.real_sizes,
    "poses": applications.pose_graphs,
    "geometry": applications.geometry_and_control,
    "tracks": applications.long_tracks,
    "cutest": applications.cutest,
    "table5": applications.table_5,
    "peers": applications.peers_at_real_sizes,
    "natural": natural.natural_cases,
    "regressions": natural.regressions,
    "boxed": fits.nist_in_a_box,
    "unbounded": fits.nist_without_bounds,
    "fits": fits.common_fits,
    "one": plain_calls.one_shape,
    "several": plain_calls.several_terms,
    "spectra": plain_calls.spectra,
    "loops": plain_calls.loops,
    "jobs": functions.everyday_jobs,
    "called": functions.called_functions,
    "traces": functions.random_functions,
    "long": fits.long_fits,
    "runs": fits.shared_rate,
    "doses": fits.dose_curves,
    "both": fits.both_coordinates,
    "networks": applications.network_points,
    "space": applications.poses_in_space,
    "seven": paper.seven_against_three,
    "ranges": natural.ranges,
    "parameters": natural.parameters,
    "files": natural.long_files,
    "clarabel": solvers.against_clarabel,
    "sdpa": sdpa.against_sdpa,
    "scip": peers.run,
    "paper": paper.run,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="fewer and smaller problems")
    parser.add_argument("--update-docs", action="store_true", help="rewrite docs/benchmarks.*")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    pl.solve(pl.gallery.watson(3))  # Loads the libraries, so that no timing includes that.
    for name in options.sections or SECTIONS:
        report = SECTIONS[name](options)
        print(f"## {name}\n\n{report}\n", flush=True)
        if options.update_docs:
            record.store(name, report)
    if options.update_docs:
        picture.draw(record.stored(), record.DOCS / "benchmarks.png")


if __name__ == "__main__":
    main()
