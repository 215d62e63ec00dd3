"""Collecting measurements over several runs, and printing their median and range."""

from collections import defaultdict
from math import ceil
from statistics import median


def percentile(values, share):
    return sorted(values)[ceil(share * len(values)) - 1]


class Figures:
    def __init__(self):
        self._values = defaultdict(list)

    def add(self, name, value):
        self._values[name].append(value)

    def print(self):
        for name, values in self._values.items():
            middle, low, high = (_rounded(each) for each in (median(values), min(values), max(values)))
            print(f"| {name} | {middle} | {low} to {high} |", flush=True)


def _rounded(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
