import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from chainsched.cli.layout import positions
from tests.builders import network
from tests.cli.commands import EXAMPLES, run
from tests.harness.builders import chain, function, node

MARKUP = "</script><img src=x onerror=alert(1)> $style"
REFUSED = {"type": "Admitted", "status": "False", "reason": "<b>Odd</b>", "message": MARKUP}
HOSTILE = chain("odd", "nids") | {
    "status": {"phase": "Rejected", "conditions": [REFUSED | {"lastTransitionTime": "2026-01-01T00:00:00Z"}]}
}


def page(tmp_path, *flags, objects):
    result = run("plan", *flags, "-f", "-", "--html", tmp_path / "plan.html", objects=objects)
    assert result.exit_code == 0, result.stderr
    return tmp_path / "plan.html"


def in_browser(path, fragment):
    """The body once the page's script has run, without the scripts."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs chromium on PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={path.parent / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [browser, *flags, "--dump-dom", f"{path.as_uri()}#{fragment}"]
    text = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return text.partition("<body>")[2].partition("<script")[0]


def test_a_browser_draws_the_network_and_the_selected_route_and_text_stays_text(tmp_path):
    body = in_browser(page(tmp_path, "-f", EXAMPLES, objects=[HOSTILE]), "default/telemetry")
    assert "admits 3 of 5 chains" in body
    assert "Route: london → [paris]" in body
    at = {name: f"{x},{y}" for x, y, name in re.findall(r'cx="(\d+)" cy="(\d+)" r="[\d.]+" data-name="(\w+)"', body)}
    assert len(set(at.values())) == 5
    assert f'class="leg ingress" d="M{at["london"]}L{at["paris"]}"' in body
    assert re.search(r'<rect class="full"[^>]* data-name="london-gpu"', body)
    assert "&lt;b&gt;Odd&lt;/b&gt;" in body
    assert "<img" not in body


def test_the_page_needs_no_topology_and_refers_to_nothing_outside(tmp_path):
    text = page(tmp_path, objects=[node("a"), function("nids"), chain("c", "nids"), HOSTILE]).read_text("utf-8")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])
    assert (data["switches"], data["chains"][0]["message"], data["chains"][1]["cloudlet"]) == ([], MARKUP, "a")
    assert "default-src 'none'" in text
    assert not re.search(r"https?:|url\(|@import|<link|<img", text)


@pytest.mark.parametrize("name", ["missing/plan.html", "chains.yaml", "-", "."])
def test_a_page_that_cannot_or_should_not_be_written_is_refused_before_planning(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    result = run("plan", "-f", EXAMPLES, "--html", name)
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])


SHAPES = {
    "two switches": network(("a", "b", 1)),
    "a line of no delay": network(("a", "b", 0), ("b", "c", 0), ("c", "d", 0)),
    "a star": network(*(("hub", f"s{n}", 1) for n in range(20))),
    "no links": network(rules=dict.fromkeys("abcd", 1)),
    "islands": network(("a", "b", 1), ("c", "d", 900), rules={"e": 1}),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_no_two_switches_are_drawn_on_one_spot(shape):
    points = positions(shape)
    assert np.all((points >= 0) & (points <= 1))
    assert pdist(points).min() > 0.03
