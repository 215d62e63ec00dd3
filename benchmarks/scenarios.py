"""The manifests that benchmarks run on: files that the user names, or else generated ones."""

from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from chainsched.simulation.workloads import Workload, manifests


@contextmanager
def scenario_files(given, *defaults: Workload):
    if given:
        yield [Path(each) for each in given]
        return
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{each.kind}-{each.size}.yaml") for each in defaults]
        for path, workload in zip(paths, defaults, strict=True):
            path.write_text(yaml.dump_all(manifests(workload), Dumper=yaml.CSafeDumper, default_flow_style=None))
        yield paths


def load(path):
    return list(yaml.load_all(path.read_bytes(), yaml.CSafeLoader))


def split(objects):
    """The site, and the requests."""
    requests = [each for each in objects if each["kind"] == "ServiceChainRequest"]
    return [each for each in objects if each["kind"] != "ServiceChainRequest"], requests
