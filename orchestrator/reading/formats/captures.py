"""Reads pcap and pcapng captures: each packet's time, addresses and content.

The content is the part that stays the same from sender to receiver. It leaves out the link layer's
headers, padding and checksum, and the IP and UDP headers, whose addresses and hop counts may
change.
"""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from ipaddress import ip_address
from typing import Any, NamedTuple

from orchestrator.reading.source import Reading, counted

_PCAPNG = b"\n\r\r\n"
_PCAP = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d")

# Types of link, by their numbers in tcpdump.org's list. SLL is Linux's "cooked" capture.
_ETHERNET, _WIFI, _SLL, _SLL2 = 1, 105, 113, 276
_RADIO_HEADERS = {127: "<2xH", 192: "<2xH", 119: "<4xI"}
"""Where the radiotap, PPI and Prism headers before an 802.11 frame give their own length."""
_BEFORE_IP = {0: 4, 108: 4, 9: 2, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
"""The bytes before the IP packet on a loopback, in PPP, and in raw IP."""

_IPV4, _IPV6, _GEONETWORKING, _VLANS = 0x0800, 0x86DD, 0x8947, (0x8100, 0x88A8)
_PROTOCOLS = {0x0806: "arp", 0x88DC: "wsmp", _GEONETWORKING: "geonetworking"}
_IP_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}
_SNAP = b"\xaa\xaa\x03"


class Packet(NamedTuple):
    """One captured packet. A field that its headers lack is empty."""

    seconds: float
    content: bytes
    is_cut: bool = False
    """Whether the capture kept only the start of the packet."""
    source: str = ""
    destination: str = ""
    protocol: str = ""
    port: str = ""
    ip_number: int | None = None
    frame_number: int | None = None
    """The 802.11 sequence number. Like IPv4's `ip_number`, it tells equal contents apart."""
    is_retry: bool = False


def is_capture(data: bytes) -> bool:
    """Whether these are the bytes of a pcap or pcapng file."""
    return data.startswith(_PCAP) or (data.startswith(_PCAPNG) and b"\x2b" in data[8:12])


def read_packets(reading: Reading) -> list[Packet]:
    """The packets that carry data. Beacons and acknowledgements of 802.11 are left out."""
    import dpkt

    packets, damaged = [], 0
    frames = _in_pcapng if reading.data.startswith(_PCAPNG) else _in_pcap
    try:
        for link, packet in frames(reading.data):
            try:
                packets.append(_strip_link(link, packet))
            except (dpkt.Error, struct.error, IndexError):
                damaged += 1
    except (dpkt.Error, struct.error, LookupError, ValueError):
        reading.note(f"The capture breaks off after {counted(len(packets) + damaged, 'frame')}.")
    if damaged:
        reading.note(f"Dropped {counted(damaged, 'damaged frame')}.")
    if not any(packets):
        raise reading.error("is a capture with no packets of data that we can read.")
    return list(filter(None, packets))


def _in_pcap(data: bytes) -> Iterator[tuple[int, Packet]]:
    from dpkt import pcap

    reader = pcap.Reader(BytesIO(data))
    for seconds, frame in reader:
        is_cut = len(frame) == reader.snaplen
        yield reader.datalink() & 0xFFFF, Packet(float(seconds), frame, is_cut)


def _in_pcapng(data: bytes) -> Iterator[tuple[int, Packet]]:
    """Each frame with its link type. dpkt's reader would use the first interface's for them all."""
    from dpkt import pcapng

    start, order, interfaces = 0, "<", list[tuple[int, int, int]]()
    while start < len(data):
        if data.startswith(_PCAPNG, start):
            order, interfaces = "<" if data[start + 8] == 0x4D else ">", []
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if not 12 <= size <= len(data) - start:
            raise ValueError
        block, suffix = data[start : start + size], "LE" if order == "<" else ""
        if kind == pcapng.PCAPNG_BT_IDB:
            found = getattr(pcapng, f"InterfaceDescriptionBlock{suffix}")(block)
            options = {option.code: option.data for option in found.opts}
            is_binary, power = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0], 128)
            offset = options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8))
            rate = (2 if is_binary else 10) ** power
            interfaces.append((found.linktype, rate, *struct.unpack(f"{order}q", offset)))
        elif kind == pcapng.PCAPNG_BT_EPB:
            found = getattr(pcapng, f"EnhancedPacketBlock{suffix}")(block)
            link, rate, origin = interfaces[found.iface_id]
            seconds = origin + (found.ts_high << 32 | found.ts_low) / rate
            yield link, Packet(seconds, found.pkt_data, found.caplen < found.pkt_len)
        start += size


def _strip_link(link: int, packet: Packet) -> Packet | None:
    """Strip a frame's headers, by its `link` type. A frame of an unknown type is kept whole."""
    frame = packet.content
    if link in _RADIO_HEADERS:
        link, frame = _WIFI, frame[struct.unpack_from(_RADIO_HEADERS[link], frame)[0] :]
    if frame[-4:] == zlib.crc32(frame[:-4]).to_bytes(4, "little"):
        frame = frame[:-4]
    if link == _WIFI:
        return _strip_wifi(frame, packet)
    if link in _BEFORE_IP:
        body = frame[_BEFORE_IP[link] + 2 * frame.startswith(b"\xff\x03") :]
        return _strip_network(_IPV6 if body[0] >> 4 == 6 else _IPV4, body, packet)
    if link == _ETHERNET:
        packet = packet._replace(source=frame[6:12].hex(":"), destination=frame[:6].hex(":"))
        return _strip_ethertype(frame[12:], packet)
    if link == _SLL:
        return _strip_ethertype(frame[14:], packet._replace(source=frame[6:12].hex(":")))
    if link == _SLL2:
        return _strip_ethertype(
            frame[:2] + frame[20:], packet._replace(source=frame[12:18].hex(":"))
        )
    return packet


def _strip_wifi(frame: bytes, packet: Packet) -> Packet | None:
    """Strip an 802.11 header. None for a frame that carries no data."""
    kind, flags = frame[0], frame[1]
    if kind & 0x4C != 0x08:  # not data, or a frame of data with no body
        return None
    has_qos = kind >> 7
    body = frame[24 + 6 * (flags & 3 == 3) + has_qos * (6 if flags & 0x80 else 2) :]
    if _SNAP in body[:5]:  # perhaps after padding; without it, the type comes first
        body = body[body.index(_SNAP) + 6 :]
    packet = packet._replace(
        source=frame[10:16].hex(":"),
        destination=frame[4:10].hex(":"),
        frame_number=struct.unpack_from("<H", frame, 22)[0],
        is_retry=bool(flags & 8),
    )
    return _strip_ethertype(body, packet)


def _strip_ethertype(body: bytes, packet: Packet) -> Packet:
    """Strip the EtherType at the start of `body`, with any VLAN tags or SNAP header before it."""
    [kind] = struct.unpack_from(">H", body)
    while kind in _VLANS or (kind <= 1500 and body.startswith(_SNAP, 2)):
        body = body[4 if kind in _VLANS else 8 :]
        [kind] = struct.unpack_from(">H", body)
    return _strip_network(kind, body[2:], packet)


def _strip_network(kind: int, body: bytes, packet: Packet) -> Packet:
    """Strip the headers that change in transit from a packet whose EtherType is `kind`."""
    from dpkt import ip, ip6

    if kind not in (_IPV4, _IPV6):
        if kind == _GEONETWORKING and body[:1] in (b"\x11", b"\x12"):
            body = body[:2] + body[4:]  # without the lifetime and the hops that remain
        return packet._replace(content=body, protocol=_PROTOCOLS.get(kind, f"{kind:#06x}"))
    header: Any = ip.IP(body) if kind == _IPV4 else ip6.IP6(body)
    inner, number = header.data, getattr(header, "p", 0)
    has_ports = hasattr(inner, "dport")
    content = bytes(inner.data) if has_ports else bytes(inner)
    if has_ports and number == 6:
        content = struct.pack(">II", inner.seq, inner.ack) + content
    elif number in (1, 58):
        content = content[:2] + content[6:]  # NAT changes ICMP's checksum and identifier
    return packet._replace(
        content=content,
        source=str(ip_address(header.src)),
        destination=str(ip_address(header.dst)),
        protocol=_IP_PROTOCOLS.get(number, f"ip {number}"),
        port=str(inner.dport) if has_ports else "",
        ip_number=header.id if kind == _IPV4 else None,
    )
