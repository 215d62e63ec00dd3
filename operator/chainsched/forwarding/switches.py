"""Speaking OpenFlow 1.3 to switches, through `ovs-ofctl`."""

import asyncio
import contextlib
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from chainsched.errors import ChainschedError, InputError
from chainsched.forwarding.rules import Rule, Stray, read_entry
from chainsched.forwarding.tables import Change
from chainsched.manifests.documents import decode
from chainsched.manifests.yamltext import TextError

MAX_ADDRESS_BYTES = 1 << 20
TABLE_FULL = "OFPFMFC_TABLE_FULL"
_ADDRESS = re.compile(r"(tcp|ssl):(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][-A-Za-z0-9.]*)(:(?P<port>[0-9]{1,5}))?|unix:/[ -~]+")
# Calls start this many at a time. One that is slow gives up its turn, so dead switches cannot use them all up.
_TURNS, _TURN_SECONDS = 16, 0.2
_SECONDS_PER_CHANGE = 0.05  # ovs-ofctl waits for a barrier after each, and hardware tables are slow to write


class SwitchError(ChainschedError):
    """A switch did not answer, or said no."""


@dataclass(frozen=True, slots=True)
class Credentials:
    key: Path
    certificate: Path
    authority: Path


def read_addresses(data: bytes, origin: str) -> dict[str, str]:
    """A YAML mapping from switch names to addresses. Every value is read as text: a switch may be called `no`."""
    shape = f"{origin}: must map each switch to its address, such as `london: tcp:192.0.2.1:6653`"
    if len(data) > MAX_ADDRESS_BYTES:
        raise InputError(f"{origin}: is larger than {MAX_ADDRESS_BYTES >> 20} MiB")
    try:
        root = yaml.compose(decode(data), yaml.BaseLoader)
    except TextError as error:
        raise InputError(f"{origin}:{error.line}: {error}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{shape} ({' '.join(str(error).split())})") from None
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise InputError(shape)
    addresses: dict[str, str] = {}
    owners: dict[str, str] = {}
    for key, value in root.value:
        switch, address = key.value, value.value
        if not (isinstance(switch, str) and isinstance(address, str)):
            raise InputError(shape)
        found = _ADDRESS.fullmatch(address)
        if not found or not 0 < int(found["port"] or 1) < 2**16:
            forms = "tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:/PATH"
            raise InputError(f"{origin}: {switch:.70}: must be {forms}, not {address!r:.70}")
        if switch in addresses:
            raise InputError(f"{origin}: {switch:.70}: is listed twice")
        if owners.setdefault(address, switch) != switch:  # each would remove the other's rules for ever
            raise InputError(f"{origin}: {switch:.70}: has the same address as {owners[address]:.70}")
        addresses[switch] = address
    return addresses


class Switches:
    def __init__(
        self, addresses: Mapping[str, str], credentials: Credentials | None = None, *, timeout_seconds: float = 5
    ) -> None:
        for switch, address in addresses.items():
            if address.startswith("ssl:") and not credentials:
                raise InputError(f"the address of {switch} needs --tls-key, --tls-certificate and --tls-ca")
        if not (program := shutil.which("ovs-ofctl")):
            raise ChainschedError("There is no ovs-ofctl on the PATH. Install it: on Debian, openvswitch-common.")
        self.addresses = addresses
        self._timeout_seconds = timeout_seconds
        self._turns = asyncio.Semaphore(_TURNS)
        self._command = [program, "--protocols=OpenFlow13", "--no-names", "--no-stats", "--verbose=syslog:off"]
        if credentials:
            self._command += [
                f"--private-key={credentials.key.absolute()}",
                f"--certificate={credentials.certificate.absolute()}",
                f"--ca-cert={credentials.authority.absolute()}",
            ]

    async def read(self, switch: str) -> list[Rule | Stray]:
        text = await self._call(["dump-flows", self.addresses[switch]], "", self._timeout_seconds)
        return [entry for line in text.splitlines() if (entry := read_entry(line))]

    async def write(self, switch: str, changes: Sequence[Change]) -> None:
        """In order, each confirmed before the next, and none after one that is refused."""
        lines = "".join(f"{change}\n" for change in changes)
        patience = self._timeout_seconds + _SECONDS_PER_CHANGE * len(changes)
        await self._call(["add-flows", self.addresses[switch], "-"], lines, patience)

    async def _call(self, arguments: Sequence[str], given: str, patience_seconds: float) -> str:
        async with self._turns:
            pipe = asyncio.subprocess.PIPE
            try:
                process = await asyncio.create_subprocess_exec(
                    *self._command, *arguments, stdin=pipe, stdout=pipe, stderr=pipe
                )
            except OSError as error:
                raise SwitchError(f"cannot run ovs-ofctl ({error.strerror})") from None
            talk = asyncio.create_task(process.communicate(given.encode()))
            try:
                await asyncio.wait([talk], timeout=min(_TURN_SECONDS, patience_seconds))
            except asyncio.CancelledError:
                await _end(process, talk)
                raise
        try:
            answered, _ = await asyncio.wait([talk], timeout=max(patience_seconds - _TURN_SECONDS, 0))
        finally:
            await _end(process, talk)
        if not answered:
            raise SwitchError("no answer in time")
        output, complaint = (each.decode(errors="replace") for each in talk.result())
        if process.returncode:
            raise SwitchError(_cause(complaint) or f"ovs-ofctl ended with status {process.returncode}")
        return output


async def _end(process: asyncio.subprocess.Process, talk: asyncio.Task[tuple[bytes, bytes]]) -> None:
    if not talk.done():
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await asyncio.wait([talk])


def _cause(complaint: str) -> str:
    """Without times, transaction numbers or the address: it goes into conditions, which tenants read."""
    if error := re.search(r"OFPT_ERROR.*?: (\w+)", complaint):
        return error[1]
    last = complaint.strip().rpartition("\n")[2]
    return re.sub(r"^ovs-ofctl: ((tcp|ssl|unix):.*?: )?", "", last)[:200]
