"""The text of a scrape, a little at a time: that of a large cluster takes a third of a second."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

#: The labels' values and a number for each series. A None in between only marks a point at which the work may pause.
Stream = Iterable[tuple[tuple[str, ...], float] | None]
_AT_A_TIME = 100


class StreamedGauge(GaugeMetricFamily):
    """Its series are worked out only as they are read, and that once."""

    def __init__(self, name: str, text: str, labels: list[str], stream: Stream) -> None:
        super().__init__(name, text)
        self._labels, self._stream = labels, iter(stream)
        del self.samples

    @cached_property
    def samples(self) -> list[Sample]:  # type: ignore[override]
        return [each for batch in self.batches() for each in batch]

    def batches(self) -> Iterator[list[Sample]]:
        while batch := list(islice(self._stream, _AT_A_TIME)):
            series = filter(None, batch)
            yield [Sample(self.name, dict(zip(self._labels, key, strict=True)), value) for key, value in series]


class _Alone(Collector):
    def __init__(self, family: Metric) -> None:
        self._family = family

    def collect(self) -> list[Metric]:
        return [self._family]


def pieces(families: Iterable[Metric]) -> Iterator[bytes]:
    for family in families:
        if not isinstance(family, StreamedGauge):
            yield generate_latest(_Alone(family))
            continue
        part = GaugeMetricFamily(family.name, family.documentation)
        yield (heading := generate_latest(_Alone(part)))
        for part.samples in family.batches():
            yield generate_latest(_Alone(part)).removeprefix(heading)
