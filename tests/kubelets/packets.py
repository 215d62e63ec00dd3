"""examples/packets for real: kubelets, the chart with its agent and `flows`, Open vSwitch, a client and a server."""

import json
import re
from contextlib import contextmanager

import yaml

from chainsched.manifests import names
from chainsched.manifests.interfaces import read_traffic
from localcluster.demo import CHECKOUT
from localcluster.errors import WaitTimeoutError
from localcluster.kubelets import dockerfile
from localcluster.kubelets.settings import GATEWAY, POD_NETWORK
from tests.forwarding import bed, hosts
from tests.forwarding.namespaces import Namespace, NewNamespace
from tests.forwarding.starting import Started
from tests.harness import builders, wait_for
from tests.harness.cluster import condition

EXAMPLE = CHECKOUT / "examples" / "packets"
PROGRAMS = (*bed.PROGRAMS, *hosts.PROGRAMS, *dockerfile.PROGRAMS)
IMAGE, UPLINK, AGENTS, SCR = "example.org/chainsched-functions:1", "uplink", "chainsched-agent", names.REQUEST_KIND
PARIS, MILAN = "paris-1", "milan-1"  # on an untagged port, and on a tagged one
PATIENCE = 120
_SWITCHES_ADDRESS = "10.200.0.2"


def example(name):
    return list(yaml.safe_load_all((EXAMPLE / name).read_bytes()))


class Network(Started):
    """The client is at London's access port, and the server at Milan's."""

    def __init__(self, cluster, release):
        self.cluster, self.release = cluster, release

    def _start(self):
        cloudlets, topology = example("00-nodes.yaml"), example("10-topology.yaml")
        manifests = (builders.node(each["metadata"]["name"], labels=each["metadata"]["labels"]) for each in cloudlets)
        images = [self.release.image, dockerfile.built_image(EXAMPLE / "image", IMAGE)]
        self.nodes = {node.name: node for node in self.cluster.add_nodes(*manifests, images=images)}

        client, server = (self._started.enter_context(NewNamespace()) for _ in range(2))
        cabled = {name: (Namespace(node.pid), UPLINK) for name, node in self.nodes.items()}
        cabled |= {"london": (client, hosts.DEVICE), "milan": (server, hosts.DEVICE)}
        self.switches = self._started.enter_context(bed.Bed(cloudlets + topology, cabled))
        self.hosts = hosts.Hosts(client, server)
        self.hosts.finish_frames()

        self.cluster.apply(topology, example("20-functions.yaml"))
        self._started.callback(self.release.uninstall)
        agent = {"enabled": True, "uplink": UPLINK, "extraArgs": ["--resync-interval=1s", "--traffic-interval=1s"]}
        self.release.install({"replicas": 1, "agent": agent, "flows": {"enabled": True, "switches": self._listen()}})

    def _listen(self):
        """Joins the switches to the nodes' network, where `flows` can reach them. Gives their addresses."""
        lan, namespace = Namespace(self.cluster.plane.enclosure.pid), self.switches.namespace
        namespace.cable("control", lan, "switches")
        lan.ip("link set switches master lan")
        namespace.ip(f"address add {_SWITCHES_ADDRESS}/24 dev control", f"route add {POD_NETWORK} via {GATEWAY}")
        addresses = {}
        for port, (name, bridge) in enumerate(self.switches.bridges.items(), 6653):
            self.switches.run("ovs-vsctl", "set-controller", bridge, f"ptcp:{port}:{_SWITCHES_ADDRESS}")
            addresses[name] = f"tcp:{_SWITCHES_ADDRESS}:{port}"
        return addresses

    def serve(self, *chains):
        self.cluster.apply(*chains)
        for each in chains:
            self.settle(each["metadata"]["name"])
        self.switches.settle()

    def settle(self, chain, *, on=None):
        """Until it runs as asked, with its rules in place and no pod of an earlier place."""

        def is_settled():
            body = self.cluster.get(SCR, chain)
            status, ready, programmed = body["status"], condition(body, "Ready"), condition(body, "Programmed")
            assert ready.get("status") == programmed.get("status") == "True", status.get("conditions")
            assert ready["observedGeneration"] == body["metadata"]["generation"]
            assert "move" not in status, status["move"]
            assert f"through {on or status['cloudlet']}: " in programmed["message"]
            return True

        try:
            wait_for(is_settled, PATIENCE, what=f"{chain} to settle")
        except WaitTimeoutError as error:
            error.add_note(self.cluster.kubectl("get", "scr,pods,events", "-o", "wide").stdout)
            error.add_note(self.cluster.kubectl("logs", "-n", AGENTS, f"ds/{AGENTS}", "--all-pods", check=False).stdout)
            raise

    def move(self, chain):
        """To the other cloudlet, as a drain would. Gives its name."""
        here = self.cluster.status(chain)["cloudlet"]
        (there,) = self.nodes.keys() - {here}
        with self.draining(here):
            self.settle(chain, on=there)
        return there

    @contextmanager
    def draining(self, node):
        """A chain that a budget protects leaves a cordoned node by itself, and makes before it breaks."""
        self.cluster.kubectl("create", "pdb", "chains", "--max-unavailable=0", f"--selector={names.CHAIN_LABEL}")
        self.cluster.kubectl("cordon", node)
        try:
            yield
        finally:
            self.cluster.kubectl("uncordon", node)
            self.cluster.kubectl("delete", "pdb", "chains")

    def pods(self, chain):
        """The names of those that are in charge, in order."""
        return [pod["name"] for pod in self.cluster.status(chain)["booking"]["pods"]]

    def passed(self, pod):
        """How many packets an example function has passed onward, and back, by its own counters."""
        rules = self.cluster.exec(pod, "nft", "list", "ruleset")
        return [int(re.search(rf'counter packets (\d+) bytes \d+ fwd to "{to}"', rules)[1]) for to in ("out0", "in0")]

    def traffic(self, chain):
        """The packets at each point, as the agent last told."""
        counts = read_traffic(self.cluster.get("Pod", self.pods(chain)[0]))
        return {point: count.packets for point, count in counts.items()}

    def agent(self, node):
        pods = self.cluster.list("Pod", namespace=AGENTS, fields=f"spec.nodeName={node}")
        return max(pods, key=lambda pod: pod["metadata"]["creationTimestamp"], default=None)

    def restart_agent(self, node):
        old = self.agent(node)["metadata"]["name"]
        self.cluster.delete("Pod", old, namespace=AGENTS)

        def is_back():
            pod = self.agent(node)
            return pod and pod["metadata"]["name"] != old and condition(pod, "Ready").get("status") == "True"

        wait_for(is_back, PATIENCE, what=f"a new agent on {node}")

    def ports(self, node):
        links = json.loads(self.nodes[node].run("ip", "-json", "link"))
        return [each["ifname"] for each in links if each["ifname"].startswith("csw")]

    def clear(self):
        self.cluster.kubectl("delete", "scr,pods", "--all", "--wait=false")
        wait_for(lambda: self.cluster.list("Pod", namespace="default"), PATIENCE, equals=[])


def stateless(name, *functions, port=None, **fields):
    """A chain of the example's limiter and monitor between the two hosts."""
    match = hosts.MATCH | ({"protocol": "UDP", "destinationPort": port} if port else {})
    ends = {"source": "london", "destination": "milan"}
    return builders.chain(name, *functions, rate=1000, match=match, bidirectional=True, **ends, **fields)
