# SPDX-License-Identifier: GPL-2.0
"""In a guest: calls.py FUNCTION [ARGUMENT...] uses a module for which there is no small tool."""

# An emulated CPU takes a second more to import `socket`.
import _socket as net
import fcntl
import os
import struct
import sys

LOOPBACK = ("127.0.0.1", 7000)
TIOCSETD = 0x5423


def connected() -> tuple[net.socket, net.socket]:
    server, client = net.socket(), net.socket()
    server.setsockopt(net.SOL_SOCKET, net.SO_REUSEADDR, 1)
    server.bind(LOOPBACK)
    server.listen()
    server.settimeout(2)
    client.settimeout(2)
    client.connect(LOOPBACK)
    other = net.socket(fileno=server._accept()[0])  # type: ignore[attr-defined]
    other.settimeout(2)
    return client, other


def tls() -> None:
    tcp_ulp, sol_tls, sending, receiving = 31, 282, 1, 2
    tls_1_2_with_aes_gcm = struct.pack("HH36x", 0x303, 51)
    ends = connected()
    for end, direction in zip(ends, (sending, receiving), strict=True):
        end.setsockopt(net.IPPROTO_TCP, tcp_ulp, b"tls")
        end.setsockopt(sol_tls, direction, tls_1_2_with_aes_gcm)
    ends[0].send(bytes(3000))
    ends[1].recv(3000)


def can_bcm() -> None:
    end = net.socket(net.AF_CAN, net.SOCK_DGRAM, net.CAN_BCM)
    end.connect(("vcan0",))
    timed = net.CAN_BCM_SETTIMER | net.CAN_BCM_STARTTIMER
    for order in net.CAN_BCM_RX_SETUP, net.CAN_BCM_TX_SETUP:
        head = struct.pack("3I4l2I", order, timed, 0, 0, 0, 0, 10000, 1, 2)
        end.send(head + struct.pack("IB11x", 1, 8) * 2)


def cipher(name: str, key_bytes: str, iv_bytes: str) -> None:
    algorithm = net.socket(net.AF_ALG, net.SOCK_SEQPACKET)
    algorithm.bind(("skcipher", name))
    algorithm.setsockopt(net.SOL_ALG, net.ALG_SET_KEY, os.urandom(int(key_bytes)))
    descriptor, _ = algorithm._accept()  # type: ignore[attr-defined]
    user = net.socket(net.AF_ALG, net.SOCK_SEQPACKET, 0, descriptor)
    user.sendmsg_afalg([bytes(512)], op=net.ALG_OP_ENCRYPT, iv=bytes(int(iv_bytes)))
    user.recv(512)


def tun() -> None:
    set_interface, tap_with_queues = 0x400454CA, 0x102
    for _ in range(2):
        queue = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(queue, set_interface, struct.pack("16sH22x", b"it", tap_with_queues))
    set_flags, up = 0x8914, 1
    fcntl.ioctl(net.socket(), set_flags, struct.pack("16sH22x", b"it", up))
    os.write(queue, bytes(100))


def discipline(number: str) -> None:
    """Gives a terminal that line discipline, and some input."""
    master, slave = os.openpty()
    fcntl.ioctl(slave, TIOCSETD, struct.pack("i", int(number)))
    os.write(master, b"\xc0\x7e" + bytes(40) + b"\xc0\x7e")


def uinput() -> None:
    set_event, set_key, create, key_event, key_a = 0x40045564, 0x40045565, 0x5501, 1, 30
    device = os.open("/dev/uinput", os.O_RDWR)
    fcntl.ioctl(device, set_event, key_event)
    fcntl.ioctl(device, set_key, key_a)
    os.write(device, struct.pack("80s1036x", b"hunt"))
    fcntl.ioctl(device, create)
    os.write(device, struct.pack("16xHHi", key_event, key_a, 1))


globals()[sys.argv[1]](*sys.argv[2:])
