"""The plot on the benchmarks page."""

from matplotlib.figure import Figure


def draw(clarabel, scip, path):
    figure = Figure(figsize=(10, 4), dpi=90, layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(
        [block for block, _ in clarabel], [1 / ratio for _, ratio in clarabel], "o", alpha=0.7
    )
    left.set_xticks([2, 5, 10, 20, 50, 100], ["2", "5", "10", "20", "50", "100"])
    left.set_xticks([], minor=True)
    left.axhline(1, color="black", linewidth=0.8)
    left.set(
        title="One SDP, against Clarabel", xlabel="rows of the largest block", ylabel="our speed-up"
    )
    names = sorted(scip, key=scip.get)
    right.barh(names, [scip[name] - 1 for name in names], left=1)
    right.axvline(1, color="black", linewidth=0.8)
    right.set(
        title="Model to closed gap, against SCIP",
        xlabel="our speed-up (positive minima)",
        xscale="log",
    )
    figure.savefig(path)
