"""One picture an experiment. Only this module needs matplotlib, which is the `plot` extra."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chainsched.simulation.experiments import Experiment
from chainsched.simulation.results import Estimate, by_point, estimate
from chainsched.simulation.trials import Result

_AXES = {
    "switches": "Switches",
    "cloudlet_ratio": "Cloudlets per switch",
    "load": "CPU asked for / CPU there is",
    "delta": "δ (CPU asked for / the smallest cloudlet's)",
}
_MEASURES = {  # the label, and what to divide by
    "throughput": ("Throughput (million packets/s)", 1e6),
    "share_of_bound": ("Throughput / LP bound", 1),
    "share_of_offered": ("Share of offered packets carried", 1),
    "mean_delay_ms": ("Mean delay (ms)", 1),
    "cpu_seconds": ("Running time (CPU seconds)", 1),
}
# Okabe and Ito's colours, which colour-blind readers can tell apart. A policy looks the same in every picture.
_STYLES = {
    "heu-plus": ("#0072B2", "o", "-"),
    "online-plus": ("#D55E00", "o", "-"),
    "heu": ("#56B4E9", "s", "-"),
    "online": ("#E69F00", "s", "-"),
    "appro": ("#009E73", "D", "-"),
    "ilp": ("#000000", "*", "-"),
    "nearest": ("#000000", "x", "--"),
    "g-net": ("#999999", "v", "--"),
    "q-scp": ("#8C6D31", "^", "--"),
    "moa": ("#CC79A7", "P", "--"),
}


def draw(experiment: Experiment, results: Sequence[Result], path: Path) -> None:
    results = [result for result in results if result.experiment == experiment.name]
    points = by_point(experiment, results)
    panels = len(experiment.measures)
    figure = Figure(figsize=(max(7.0, 3.7 * panels), 4), layout="constrained")
    for axes, measure in zip(figure.subplots(1, panels, squeeze=False)[0], experiment.measures, strict=True):
        for row, policy in enumerate(experiment.policies):
            found = {x: each for x, at in points.items() if (each := estimate(at[policy], measure))}
            _series(axes, policy, found, _MEASURES[measure][1], None if experiment.axis else row)
        _label(axes, experiment, measure, results)
    if experiment.axis:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    seeds = len({result.seed for result in results})
    method = f"mean of {seeds} seeds, with 95% confidence intervals" if seeds > 1 else "one seed"
    figure.suptitle(f"{experiment.title}\n{method}", fontsize="medium")
    figure.savefig(path, dpi=100)


def _series(axes: Axes, policy: str, found: dict[float, Estimate], unit: float, row: int | None) -> None:
    """A line along the experiment's axis or, where it has none, a dot in the policy's own row."""
    colour, marker, line = _STYLES[policy]
    means = [each.mean / unit for each in found.values()]
    margins = [(each.margin or 0) / unit for each in found.values()]
    if row is None:
        axes.errorbar(
            list(found), means, margins, fmt=marker + line, color=colour, label=policy, capsize=3, ms=5, elinewidth=0.8
        )
    else:
        axes.errorbar(means, [row] * len(means), xerr=margins, fmt=marker, color=colour, capsize=3)


def _label(axes: Axes, experiment: Experiment, measure: str, results: Sequence[Result]) -> None:
    value = "y" if experiment.axis else "x"
    axes.set(**{f"{value}label": _MEASURES[measure][0]})
    if measure == "cpu_seconds":
        # Whole decades: they label themselves, and an interval that reaches below zero cannot stretch them.
        decades = [math.log10(max(result.cpu_seconds, 1e-4)) for result in results]
        limits = 10 ** math.floor(min(decades)), 10 ** (math.floor(max(decades)) + 1)
        axes.set(**{f"{value}scale": "log", f"{value}lim": limits})
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    elif measure != "share_of_bound":
        axes.set(**{f"{value}lim": (0, None)})
    if experiment.axis:
        axes.set(xlabel=_AXES[experiment.axis], xticks=list(by_point(experiment, results)))
    else:
        axes.set_yticks(range(len(experiment.policies)), experiment.policies)
        axes.invert_yaxis()
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
