"""Playing kubelet for the chart's Deployment: its containers' commands, as processes under its ServiceAccount."""

import http.client
import re
import ssl
import sys
from contextlib import closing
from pathlib import Path

import yaml

from localcluster.binaries import binary
from localcluster.processes import LOOPBACK, free_port
from localcluster.trial import NAMESPACE
from tests.install.charts import containers


class Replica:
    """Only what a pod would give is replaced: its ports, its mounted files and its token."""

    def __init__(self, cluster):
        deployment = cluster.get("Deployment", "chainsched", namespace=NAMESPACE)
        self._cluster, self._spec = cluster, deployment["spec"]["template"]["spec"]
        self._containers = containers(deployment)
        self._ports = {}
        self._kubeconfig = cluster.kubeconfig_for(self._spec["serviceAccountName"], namespace=NAMESPACE)
        entrypoint = Path(sys.executable).with_name("chainsched")
        command = [entrypoint, *self._arguments("operator"), f"--kubeconfig={self._kubeconfig}"]
        self.processes = {"operator": cluster.plane.spawn("operator", command)}
        if "kube-scheduler" in self._containers:
            self.processes["kube-scheduler"] = cluster.plane.spawn("kube-scheduler", self._scheduler_command())

    def await_probes(self):
        for name, container in self._containers.items():
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                action = container[probe]["httpGet"]
                self.processes[name].wait_until(
                    lambda container=container, action=action: self._passes(container, action), 60
                )

    def stop(self):
        """The exit status of each container."""
        return {name: process.stop() for name, process in self.processes.items()}

    def log(self):
        return "\n".join(process.log() for process in self.processes.values())

    def _port(self, number):
        if int(number) not in self._ports:
            self._ports[int(number)] = free_port()
        return self._ports[int(number)]

    def _on_own_ports(self, text):
        text = re.sub(r"(?:(?<==)|127\.0\.0\.1):(\d+)", lambda match: f"{LOOPBACK}:{self._port(match[1])}", text)
        return re.sub(r"(?<=--secure-port=)\d+", lambda match: str(self._port(match[0])), text)

    def _arguments(self, container):
        return [self._on_own_ports(each) for each in self._containers[container]["args"]]

    def _scheduler_command(self):
        container, arguments = self._containers["kube-scheduler"], self._arguments("kube-scheduler")
        (mount,) = container["volumeMounts"]
        (volume,) = [each for each in self._spec["volumes"] if each["name"] == mount["name"]]
        folder = Path(f"{self._kubeconfig}.mount")
        folder.mkdir()
        for name, text in self._cluster.get("ConfigMap", volume["configMap"]["name"], namespace=NAMESPACE)[
            "data"
        ].items():
            config = yaml.safe_load(self._on_own_ports(text))
            config["clientConnection"]["kubeconfig"] = str(self._kubeconfig)
            (folder / name).write_text(yaml.safe_dump(config))
        # In a pod it finds these credentials by itself.
        delegation = [f"--{each}-kubeconfig={self._kubeconfig}" for each in ("authentication", "authorization")]
        arguments = [each.replace(mount["mountPath"], str(folder)) for each in arguments]
        return [binary(*container["command"]), *arguments, *delegation, f"--bind-address={LOOPBACK}"]

    def _passes(self, container, action):
        named = {each["name"]: each["containerPort"] for each in container.get("ports", ())}
        port = self._ports[named.get(action["port"], action["port"])]
        if action["scheme"] == "HTTPS":
            unchecked = ssl.create_default_context()  # as the kubelet does: the certificate is self-signed
            unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
            connection = http.client.HTTPSConnection(LOOPBACK, port, timeout=10, context=unchecked)
        else:
            connection = http.client.HTTPConnection(LOOPBACK, port, timeout=10)
        with closing(connection):
            connection.request("GET", action["path"])
            return connection.getresponse().status == 200
