"""A real Prometheus on loopback."""

import http.client
import json
import os
import shutil
from contextlib import closing
from urllib.parse import urlencode

import pytest

from localcluster.processes import Process, free_address, scratch_folder
from tests.install.charts import ALERTS


def installed(program):
    """The path of `prometheus` or `promtool`. Without it a test is skipped, except in CI."""
    if path := shutil.which(program):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {program}: apt-get install prometheus")


class Prometheus:
    """A context manager. It scrapes the targets and evaluates the chart's alerts several times a second."""

    def __init__(self, *targets):
        self._address, folder = free_address(), scratch_folder()
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "250ms"},
            "rule_files": [str(ALERTS)],
            "scrape_configs": [{"job_name": "any-name", "static_configs": [{"targets": targets}]}],
        }
        (folder / "config.json").write_text(json.dumps(config))
        flags = [
            f"--config.file={folder / 'config.json'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={self._address}",
        ]
        self._process = Process("prometheus", [installed("prometheus"), *flags], log=folder / "log")

    def __enter__(self):
        self._process.wait_until(lambda: self.query("vector(1)"))
        return self

    def __exit__(self, *_):
        self._process.kill()

    def api(self, path, **parameters):
        with closing(http.client.HTTPConnection(self._address, timeout=10)) as connection:
            connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            text = response.read()
        assert response.status == 200, f"{parameters}: {text}"
        return json.loads(text)["data"]

    def query(self, expression):
        """Each series' labels and value, without those that are not a number."""
        results = self.api("query", query=expression)["result"]
        return [(each["metric"], float(each["value"][1])) for each in results if each["value"][1] != "NaN"]

    def values(self, expression):
        return [value for _, value in self.query(expression)]

    def alerts(self):
        """The names of those that are pending or firing."""
        return {alert["labels"]["alertname"] for alert in self.api("alerts")["alerts"]}
