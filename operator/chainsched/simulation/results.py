"""Results as files, and their means over seeds."""

import csv
import io
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, fields
from statistics import fmean, stdev

from scipy.special import stdtrit

from chainsched.simulation.experiments import Experiment
from chainsched.simulation.trials import Result


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float
    margin: float | None  # half the 95% confidence interval, by Student's t; one seed gives none


def estimate(results: Sequence[Result], measure: str) -> Estimate | None:
    """None if no result has the measure."""
    values = [value for result in results if (value := getattr(result, measure)) is not None]
    if len(values) < 2:
        return Estimate(values[0], None) if values else None
    return Estimate(fmean(values), float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values)))


def by_point(experiment: Experiment, results: Sequence[Result]) -> dict[float, dict[str, list[Result]]]:
    """The experiment's results by their place on its axis (0 if it has none), and then by policy."""
    points: dict[float, dict[str, list[Result]]] = {}
    for result in results:
        if result.experiment == experiment.name:
            position = getattr(result, experiment.axis) if experiment.axis else 0
            points.setdefault(position, {}).setdefault(result.policy, []).append(result)
    return points


def as_csv(results: Sequence[Result]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[each.name for each in fields(Result)], *map(astuple, results)])
    return text.getvalue()


def as_json(results: Sequence[Result]) -> str:
    return json.dumps([asdict(result) for result in results], indent=2) + "\n"
