import pytest
from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from chainsched.cluster.exposition import StreamedGauge, pieces


class Fixed(Collector):
    def __init__(self, families):
        self._families = families

    def collect(self):
        return self._families


@pytest.mark.parametrize("count", [0, 1, 100, 1001])
def test_the_pieces_are_short_and_add_up_to_the_whole_text(count):
    Histogram("seconds", "Not streamed.", registry=(registry := CollectorRegistry())).observe(1)
    others, plain = list(registry.collect()), GaugeMetricFamily("g", "Two\nlines.", labels=["name"])
    series = [((f'# "{number}"\n',), number) for number in range(count)]
    for labels, value in series:
        plain.add_metric(labels, value)

    text = list(pieces([*others, StreamedGauge("g", "Two\nlines.", ["name"], [*[None] * 250, *series])]))

    assert b"".join(text) == generate_latest(Fixed([*others, plain]))
    assert max(each.count(b"\n") for each in text) <= 100
