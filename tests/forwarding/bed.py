"""Real Open vSwitch in a network namespace of its own: a bridge for each switch, and a wire to each outside port."""

import ctypes
import os
import re
import selectors
import shutil
import socket
import subprocess
import threading
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

from chainsched.manifests import names
from localcluster.processes import Process, scratch_folder
from localcluster.waiting import wait_for
from tests.forwarding.frames import enlarge, receive_frame, send_frame, stream, wire
from tests.forwarding.namespaces import PATH, Namespace
from tests.forwarding.starting import Started

PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl", "ip", "unshare")
_COPY_DESCRIPTOR = 438  # pidfd_getfd


def why_unavailable(programs=PROGRAMS):
    if missing := [each for each in programs if not shutil.which(each, path=PATH)]:
        return f"needs {', '.join(missing)} (.ci/run names Debian's packages)"
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "needs root, to make a network namespace"
    return None if Path("/dev/net/tun").exists() else "needs /dev/net/tun"


class Bed(Started):
    """Each cloudlet sends every frame back by the port it came on. Tables refuse rules beyond the topology's limit.

    `cabled` gives, for some switches and cloudlets, a namespace and a device to make there, which gets their port.
    """

    def __init__(self, objects, cabled=None):
        self._cabled = cabled or {}
        (self._topology,) = (each["spec"] for each in objects if each["kind"] == names.TOPOLOGY_KIND)
        self._nodes = {
            each["metadata"]["name"]: each["metadata"]["labels"] for each in objects if each["kind"] == "Node"
        }
        self.folder = scratch_folder()
        self.bridges = {each["name"]: f"s{number}" for number, each in enumerate(self._topology["switches"])}
        self.addresses = {name: f"unix:{self.folder}/{bridge}.mgmt" for name, bridge in self.bridges.items()}
        #: By frame, without its tag: the cloudlets that it visited, and the switches by whose access port it left.
        self.sightings = defaultdict(list)
        self._environment = {f"OVS_{each}DIR": str(self.folder) for each in ("RUN", "LOG", "DB")} | {"PATH": PATH}
        self._wires = {}

    def _start(self):
        self.run("ovsdb-tool", "create", self.folder / "conf.db")
        self._database = self._spawn("unshare", "--net", "ovsdb-server", f"--remote=punix:{self.folder}/db.sock")
        self._database.wait_until((self.folder / "db.sock").exists)
        self.namespace = Namespace(self._database.pid)
        self.enter, self.inside = self.namespace.enter, self.namespace.inside
        self.inside(self._prepare_namespace)
        self._daemon = self.inside(lambda: self._spawn("ovs-vswitchd", "--disable-system", "--pidfile"))
        devices = {name: f"a{number}" for number, name in enumerate(self.bridges)}
        cloudlets = {name: f"c{number}" for number, name in enumerate(self._nodes)}
        for name, (namespace, device) in self._cabled.items():
            self.namespace.cable((devices | cloudlets)[name], namespace, device)
        brisk = "--", "set", "Open_vSwitch", ".", "other_config:max-revalidator=100"  # `settle` waits for its rounds
        self.run("ovs-vsctl", "--timeout=120", "init", *brisk, *self._layout(devices, cloudlets))
        self.inside(lambda: self._plug_in(devices, cloudlets))
        if self._cabled:
            self._deepen_queues()

    def _deepen_queues(self):
        """A cabled port queues a quarter of a second of the tests' traffic, and a busy machine can pause for longer."""
        daemon, call = os.pidfd_open(self._daemon.pid), ctypes.CDLL(None).syscall
        for entry in Path(f"/proc/{self._daemon.pid}/fd").iterdir():
            with suppress(OSError):
                if str(entry.readlink()).startswith("socket:"):
                    with socket.socket(fileno=call(_COPY_DESCRIPTOR, daemon, int(entry.name), 0)) as end:
                        enlarge(end)
        os.close(daemon)

    def _spawn(self, *command):
        process = Process(command[0], command, log=self.folder / "ovs.log", env=self._environment)
        self._started.callback(process.kill)
        return process

    def _prepare_namespace(self):
        self.run("ip", "link", "set", "lo", "up")
        with suppress(OSError):  # it only spares the switches some neighbour discovery
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")

    def _layout(self, devices, cloudlets):
        def port(switch, name, number, *settings):
            interface = "--", "set", "Interface", name, f"ofport_request={number}", *settings
            return "--", "add-port", self.bridges[switch], name, *interface

        def kind(name):
            return "type=system" if name in self._cabled else "type=internal"

        for switch in self._topology["switches"]:
            name, bridge = switch["name"], self.bridges[switch["name"]]
            yield from ("--", "add-br", bridge, "--", "set", "Bridge", bridge)
            yield from ("datapath_type=netdev", "fail_mode=secure", "protocols=OpenFlow13")
            if "rules" in switch:
                yield from (f"flow_tables:0=@{bridge}", "--", f"--id=@{bridge}", "create", "Flow_Table")
                yield from (f"flow_limit={switch['rules']}", "overflow_policy=refuse")
            yield from port(name, devices[name], switch["accessPort"], kind(name))
        for number, link in enumerate(self._topology["links"]):
            for end, other in (("from", "to"), ("to", "from")):
                peer = f"options:peer={other}{number}"
                yield from port(link[end], f"{end}{number}", link[f"{end}Port"], "type=patch", peer)
        for name, labels in self._nodes.items():
            yield from port(labels[names.SWITCH_LABEL], cloudlets[name], labels[names.SWITCH_PORT_LABEL], kind(name))

    def _plug_in(self, devices, cloudlets):
        self.run(
            "ip",
            "-batch",
            "-",
            given="".join(f"link set {each} up\n" for each in (*devices.values(), *cloudlets.values())),
        )
        selector = self._started.enter_context(selectors.DefaultSelector())
        for is_cloudlet, ends in ((False, devices), (True, cloudlets)):
            for name in ends.keys() - self._cabled.keys():
                self._wires[is_cloudlet, name] = end = self._started.enter_context(wire(ends[name]))
                selector.register(end, selectors.EVENT_READ, (name, is_cloudlet))
        stop = threading.Event()
        listener = threading.Thread(target=self._listen, args=(selector, stop))
        listener.start()
        self._started.callback(listener.join)
        self._started.callback(stop.set)

    def _listen(self, selector, stop):
        while not stop.is_set():
            for key, _ in selector.select(0.05):
                name, is_cloudlet = key.data
                frame, tag = receive_frame(key.fileobj)
                if frame:
                    self.sightings[frame].append(f"{name} (tagged)" if tag else name)
                    if is_cloudlet:
                        send_frame(key.fileobj, frame, tag)

    def run(self, *command, given=""):
        done = subprocess.run(command, input=given, capture_output=True, text=True, env=os.environ | self._environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ofctl(self, verb, switch, *arguments):
        return self.run("ovs-ofctl", "-O", "OpenFlow13", verb, self.addresses[switch], *arguments)

    def load(self, directory):
        for switch in self.bridges:
            self.ofctl("replace-flows", switch, directory / f"{switch}.flows")
        self.settle()

    def settle(self):
        """Open vSwitch caches what it did with like packets. This returns once the cache agrees with the tables."""
        for _ in range(2):  # the first may only see the end of a round that began before the change
            self.run("ovs-appctl", "revalidator/wait")

    def rules(self, switch):
        return self.ofctl("dump-flows", switch, "--no-stats").splitlines()

    def sizes(self):
        return +Counter({switch: len(self.rules(switch)) for switch in self.bridges})

    def rules_hit(self):
        """For each switch, how many of its rules have matched a packet."""
        dumps = {switch: self.ofctl("dump-flows", switch) for switch in self.bridges}
        return +Counter({switch: len(re.findall("n_packets=[1-9]", text)) for switch, text in dumps.items()})

    def refusals(self):
        """How often a switch has answered that its table is full."""
        return self._daemon.log().count("OFPFMFC_TABLE_FULL")

    def restart(self):
        """The daemon comes back with empty tables."""
        self._daemon.kill()
        self._daemon = self.inside(lambda: self._spawn("ovs-vswitchd", "--disable-system", "--pidfile"))
        self.run("ovs-vsctl", "--timeout=60", "set", "Open_vSwitch", ".", f"external_ids:run={self._daemon.pid}")

    def send(self, switch, frame):
        self._wires[False, switch].send(frame)

    def expect(self, switch, frame, *places):
        """Sends a new frame into the network, and waits for it to be seen unchanged at exactly these places."""
        self.settle()
        self.send(switch, frame)
        if not places:
            self.settle()
        wait_for(lambda: self.sightings[frame], 10, equals=list(places))

    def stream(self, switch, make_frame, **options):
        return stream(lambda frame: self.send(switch, frame), make_frame, **options)

    def lost(self, frames, destination):
        """Those that did not leave at the destination after one cloudlet, once the last has had time to."""
        wait_for(lambda: destination in self.sightings[frames[-1]], 10)
        return [each for each in frames if self.sightings[each][1:] != [destination]]

    @contextmanager
    def silent_switch(self):
        """The address of a switch that takes connections and never speaks."""
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self.folder / "silent"))
            listener.listen(128)
            yield f"unix:{self.folder}/silent"
