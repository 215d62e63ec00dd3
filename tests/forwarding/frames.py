"""Ethernet frames, and raw sockets to carry them. Addresses are from the ranges set aside for tests and examples."""

import ipaddress
import itertools
import socket
import struct

_EVERY_PROTOCOL = 3
_PACKET_LEVEL, _AUXILIARY_DATA = 263, 8
_BUFFER_BEYOND_LIMIT = 33  # SO_RCVBUFFORCE
_serials = itertools.count()


def frame(port, *, to="198.18.0.1", protocol="UDP"):
    """No two are alike. Switches check no checksum, so there is none."""
    payload = next(_serials).to_bytes(32)
    if protocol == "UDP":
        number, body = 17, struct.pack("!4H", 4000, port, 8 + len(payload), 0) + payload
    else:
        number, body = 6, struct.pack("!2H2I4H", 4000, port, 0, 0, 0x5010, 1024, 0, 0) + payload
    destination = ipaddress.ip_address(to).packed
    if len(destination) == 4:
        head = struct.pack("!HBBHHHBBH4B", 0x0800, 0x45, 0, 20 + len(body), 0, 0, 64, number, 0, 198, 19, 0, 1)
    else:
        head = (
            struct.pack("!HIHBB", 0x86DD, 6 << 28, len(body), number, 64) + ipaddress.ip_address("2001:db8::9").packed
        )
    return bytes.fromhex("020000000002 020000000001") + head + destination + body


def wire(device):
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    end.setsockopt(_PACKET_LEVEL, _AUXILIARY_DATA, 1)
    end.setsockopt(socket.SOL_SOCKET, _BUFFER_BEYOND_LIMIT, 8 << 20)
    end.bind((device, _EVERY_PROTOCOL))
    return end


def receive_frame(end):
    """The frame and its VLAN tag or 0, which the kernel hands over apart. The frame is empty if it did not come in."""
    try:
        data, extras, _, address = end.recvmsg(2048, socket.CMSG_SPACE(32))
    except OSError:  # the device goes down while the daemon restarts
        return b"", 0
    (tag,) = struct.unpack_from("=H", extras[0][2], 16)
    return (b"" if address[2] == socket.PACKET_OUTGOING else data), tag
