"""The plot on the benchmarks page, from the stored rows."""

from matplotlib.figure import Figure


def _column(table, name):
    return [row[table["header"].index(name)] for row in table["rows"]]


def _numbers(table, name):
    return [float(cell.replace(",", "")) for cell in _column(table, name)]


def draw(sections, path):
    figure = Figure(figsize=(10, 4), dpi=90, layout="constrained")
    left, right = figure.subplots(1, 2)
    clarabel, scip = sections["clarabel"][0], sections["scip"][0]
    speed_ups = [1 / ratio for ratio in _numbers(clarabel, "Ratio")]
    left.loglog(_numbers(clarabel, "Largest block"), speed_ups, "o", alpha=0.7)
    left.set_xticks([2, 5, 10, 20, 50, 100], ["2", "5", "10", "20", "50", "100"])
    left.set_xticks([], minor=True)
    left.axhline(1, color="black", linewidth=0.8)
    left.set(
        title="One SDP, against Clarabel", xlabel="rows of the largest block", ylabel="our speed-up"
    )
    rows = zip(_numbers(scip, "Speed-up"), _column(scip, "Problem"), _column(scip, "SCIP, s"))
    ratios, names, theirs = zip(*sorted(rows))
    colours = ["lightsteelblue" if cell == "time-out" else "C0" for cell in theirs]
    right.barh(names, [ratio - 1 for ratio in ratios], left=1, color=colours)
    right.axvline(1, color="black", linewidth=0.8)
    right.set(
        title="Model to closed gap, against SCIP",
        xlabel="our speed-up (pale: SCIP timed out)",
        xscale="log",
    )
    figure.savefig(path)
