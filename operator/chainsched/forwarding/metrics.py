"""What Prometheus scrapes from `chainsched flows`. A standby exports no gauge but its own 0 for leading."""

from collections import Counter as Tally
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chainsched.forwarding.tables import Operation, Table
from chainsched.forwarding.wiring import Outcome, State

_PREFIX = "chainsched_flows"


class Metrics(Collector):
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.tables: Mapping[str, Table] | None = None  # None while standing by
        self.outcomes: Mapping[str, Outcome] = {}
        self.registry = registry = CollectorRegistry()
        self.changes = Counter(f"{_PREFIX}_changes", "Rules that were changed.", ["operation"], registry=registry)
        self.errors = Counter(f"{_PREFIX}_errors", "Calls to switches that failed.", ["cause"], registry=registry)
        for operation in Operation:
            self.changes.labels(operation)
        for cause in ("unreachable", "table_full", "refused"):
            self.errors.labels(cause)
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(f"{_PREFIX}_leader", "1 on the replica that writes.", int(self.tables is not None))
        if self.tables is None:
            return
        tally = Tally(outcome.state for outcome in self.outcomes.values())
        chains = {state.value: tally[state] for state in State if state is not State.NOT_ADMITTED}
        up = {switch: int(table.usable) for switch, table in self.tables.items()}
        sizes = {switch: table.size for switch, table in self.tables.items() if table.usable}
        for name, text, label, values in (
            ("chains", "Admitted chains by the reason of their Programmed condition.", "reason", chains),
            ("switch_up", "1 if the switch's table could be read at the last try.", "switch", up),
            ("rules", "The rules with chainsched's cookie in the switch.", "switch", sizes),
        ):
            family = GaugeMetricFamily(f"{_PREFIX}_{name}", text, labels=[label])
            for key, value in values.items():
                family.add_metric([key], value)
            yield family
