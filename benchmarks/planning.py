"""How fast policies decide and `plan` runs."""

import json
import os
import subprocess
import sys
import time
from tempfile import TemporaryFile

from benchmarks.figures import percentile
from benchmarks.scenarios import load
from chainsched.cli.files import load_inventory
from chainsched.policies.registry import arrival_policy


def decisions(figures, path):
    inventory, policy, times = load_inventory([str(path)]), arrival_policy("online-plus"), []
    for chain in inventory.waiting:
        started = time.perf_counter()
        policy.observe(inventory.ledger, chain)
        placement = policy.place(inventory.ledger, chain)
        times.append(1000 * (time.perf_counter() - started))
        if placement:
            inventory.ledger.admit(chain, placement)
    figures.add(f"{path.stem}: one online-plus decision, p50 ms", percentile(times, 0.5))
    figures.add(f"{path.stem}: one online-plus decision, p99 ms", percentile(times, 0.99))


def whole_plans(figures, path):
    started = time.perf_counter()
    load(path)
    loading = time.perf_counter() - started
    figures.add(f"{path.stem}: libyaml loads it, s", loading)
    for policy in ("online-plus", "heu-plus"):
        command = [sys.executable, "-m", "chainsched", "plan", "-f", str(path), "--policy", policy, "-o", "json"]
        with TemporaryFile() as output:
            started = time.perf_counter()
            with subprocess.Popen(command, stdout=output) as child:
                usage = os.wait4(child.pid, 0)[2]
            seconds = time.perf_counter() - started
            output.seek(0)
            throughput = json.load(output)["throughput"]
        figures.add(f"{path.stem}: plan {policy}, s", seconds)
        figures.add(f"{path.stem}: plan {policy}, times libyaml", seconds / loading)
        figures.add(f"{path.stem}: plan {policy}, peak MiB", usage.ru_maxrss / 1024)
        figures.add(f"{path.stem}: plan {policy}, kpps admitted", throughput / 1000)
