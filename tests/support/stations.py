"""Scripted hosts with any number of IPv4 and IPv6 addresses, each on a VLAN or untagged."""

import struct
from ipaddress import ip_address

from scripted_network import ARP, EVERYONE, IPV4, Host
from scripted_switch import TURN
from scripted_tables import ETH_DST, split_tag, tagged

IPV6, SOLICITATION, ADVERTISEMENT = b"\x86\xdd", 135, 136


def packed(address):
    return ip_address(address).packed


def ip_packet(src, dst, protocol, payload):
    """With its EtherType."""
    if len(src) == 4:
        head = IPV4 + struct.pack("!BxH4xBB2x", 0x45, 20 + len(payload), 64, protocol)
    else:
        head = IPV6 + struct.pack("!IHBB", 6 << 28, len(payload), protocol, 255)
    return head + src + dst + payload


def udp(src, dst, port, src_port=4000):
    return ip_packet(packed(src), packed(dst), 17, struct.pack("!HHH2x", src_port, port, 8))


class Station(Host):
    """`addresses` gives each one's VLAN, or 0. It answers ARP and solicitations for them there."""

    def __init__(self, number, addresses):
        super().__init__(number)
        self.addresses = addresses

    def join(self, net, node, port):
        """Plug it in, and wait until its MAC address is known, but none of its addresses."""
        self.plug(net.switches[node], port)

        def known():
            self.send(self.asking("0.0.0.0", "192.0.2.1"))
            mac = int.from_bytes(self.mac), -1
            rules = (rule for rule in self.switch.select() if rule.fields.get(ETH_DST) == mac)
            assert any(rule.numbers(0) == [port] for rule in rules)

        net.eventually(known)
        return self

    def frame(self, packet, vlan=0, to=EVERYONE):
        frame = to + self.mac + packet
        return tagged(frame, vlan) if vlan else frame

    def asking(self, own, wanted, vlan=0):
        """An ARP request or a neighbour solicitation."""
        own, wanted = packed(own), packed(wanted)
        if len(own) == 4:
            return self.frame(self._arp(1, own, bytes(6), wanted), vlan)
        group = packed("ff02::1:ff00:0")[:13] + wanted[13:]
        message = ip_packet(own, group, 58, bytes([SOLICITATION]) + bytes(7) + wanted)
        return self.frame(message, vlan, b"\x33\x33" + group[12:])

    def announce(self):
        for address, vlan in self.addresses.items():
            self.send(self.asking(address, address, vlan))

    def reaches(self, other, packet, vlan=0, to=b"\x02\xee" * 3):
        """The VLAN on which a packet arrives by the switches' rules alone; None if it does not.

        It is addressed to a router that is not there, so only a flow's rules can deliver it.
        """
        with TURN:
            other.frames.clear()
            self.send(self.frame(packet, vlan, to))
            for frame, tag in map(split_tag, other.frames):
                if frame == other.mac + self.mac + packet:
                    return int.from_bytes(tag[2:]) & 0xFFF
        return None

    def _arp(self, operation, own, mac, other):
        return ARP + struct.pack("!H2sBBH", 1, IPV4, 6, 4, operation) + self.mac + own + mac + other

    def _take(self, frame, _):
        self.frames.append(frame)
        frame, tag = split_tag(frame)
        vlan, asker = int.from_bytes(tag[2:]) & 0xFFF, frame[6:12]
        mine = [packed(address) for address, on in self.addresses.items() if on in (vlan, None)]
        if frame[12:14] == ARP and frame[21] == 1 and frame[38:42] in mine:
            self.send(self.frame(self._arp(2, frame[38:42], asker, frame[28:32]), vlan, asker))
        elif frame[12:14] == IPV6 and frame[54] == SOLICITATION and frame[62:78] in mine:
            message = bytes([ADVERTISEMENT]) + bytes(7) + frame[62:78]
            self.send(self.frame(ip_packet(frame[62:78], frame[22:38], 58, message), vlan, asker))
