"""A client and a server with real network stacks, which measure what lies between them."""

import json
import re
import select
import socket
import threading
from contextlib import contextmanager
from itertools import count

from localcluster.waiting import wait_for
from tests.forwarding.frames import enlarge, stream
from tests.forwarding.starting import Started

CLIENT, SERVER = "192.0.2.1", "198.51.100.1"
MATCH = {"sourceCIDR": f"{CLIENT}/32", "destinationCIDR": f"{SERVER}/32"}
PROGRAMS = ("ethtool", "ip", "iperf3", "nft", "nsenter", "ping", "ss", "unshare")
DEVICE = "eth0"


class Hosts:
    """Each namespace has the device eth0. A chain carries no ARP, so each is told the other's MAC address."""

    def __init__(self, client, server):
        self.client, self.server = client, server
        macs = {CLIENT: "02:00:00:00:00:01", SERVER: "02:00:00:00:00:02"}
        for namespace, own, other in ((client, CLIENT, SERVER), (server, SERVER, CLIENT)):
            namespace.ip(
                f"link set dev {DEVICE} address {macs[own]} up",
                f"address add {own} peer {other} dev {DEVICE}",
                f"neighbour add {other} lladdr {macs[other]} dev {DEVICE}",
            )

    def finish_frames(self):
        """Open vSwitch in user space takes only frames that are as they would be on a cable."""
        for namespace in (self.client, self.server):
            namespace.run("ethtool", "--offload", DEVICE, "tx", "off")

    def ping(self, times=3, *, interval=0.02):
        """The round trip of each reply, in milliseconds."""
        text = self.client.run("ping", "-n", "-c", times, "-i", interval, "-W", 2, SERVER, check=False)
        return [float(each) for each in re.findall(r"time=([\d.]+)", text)]

    @contextmanager
    def serving(self, port):
        server = self.server.spawn("iperf3", "--server", "--bind", SERVER, "--port", port)
        try:
            wait_for(lambda: self.server.run("ss", "-Hlt", f"sport = {port}"))
            yield server
        finally:
            server.kill()

    def iperf(self, *options, port=5201):
        """What the far end received, as iperf3 sums it up, with both ends' `cpu_seconds`. None with no connection."""
        with self.serving(port):
            client = "iperf3", "--client", SERVER, "--port", port, "--connect-timeout", 2000, "--json"
            end = json.loads(self.client.run(*client, *options, check=False))["end"]
        if not (received := end.get("sum_received")):
            return None
        percent = sum(end["cpu_utilization_percent"][side] for side in ("host_total", "remote_total"))
        return received | {"cpu_seconds": received["seconds"] * percent / 100}

    @contextmanager
    def transfer(self, rate="2M"):
        """One TCP connection that lasts as long as the block. Gives a function for the bytes that have arrived."""

        def arrived():
            sockets = self.server.run("ss", "-Hti", "state", "established", "sport = 5202")
            return max(map(int, re.findall(r"bytes_received:(\d+)", sockets)), default=0)

        with self.serving(5202):
            client = self.client.spawn(
                "iperf3", "-c", SERVER, "-p", 5202, "--time", 3600, "--bitrate", rate, "-l", "8K"
            )
            try:
                client.wait_until(lambda: arrived() > 10_000, 30)
                yield arrived
                client.check_running()
            finally:
                client.kill()


class Echoes(Started):
    """Numbered datagrams from the client, which the server sends back. Both directions count towards a loss."""

    def __init__(self, hosts, *ports):
        self.answered = set()
        self._hosts, self._ports, self._numbers = hosts, ports, count()

    def _start(self):
        def bound(namespace, *address):
            end = self._started.enter_context(namespace.inside(lambda: socket.socket(type=socket.SOCK_DGRAM)))
            end.bind(address)
            return enlarge(end)

        self._client = bound(self._hosts.client, CLIENT, 0)
        ends, stop = (
            [self._client, *(bound(self._hosts.server, SERVER, port) for port in self._ports)],
            threading.Event(),
        )
        listener = threading.Thread(target=self._listen, args=(ends, stop))
        listener.start()
        self._started.callback(listener.join)
        self._started.callback(stop.set)

    def _listen(self, ends, stop):
        while not stop.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                data, sender = end.recvfrom(64)
                if end is self._client:
                    self.answered.add(int(data))
                else:
                    end.sendto(data, sender)

    def send(self, port=None):
        number = next(self._numbers)
        self._client.sendto(b"%d" % number, (SERVER, port or self._ports[0]))
        return number

    def lost_during(self, work):
        """How many were sent, at 1,000 a second, and how many of them never came back."""
        with stream(lambda _: None, self.send, most_seconds=600) as sent:
            wait_for(lambda: sent[-1:] and sent[0] in self.answered, 10, what="the first echo")
            work()
        last = self.send()
        wait_for(lambda: last in self.answered, 10, what="the last echo")
        return len(sent), len(set(sent) - self.answered)
