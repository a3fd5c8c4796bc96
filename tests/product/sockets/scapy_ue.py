"""A phone that shares no code with sigladder: ESP is scapy's, Milenage is osmo-auc-gen's, and TCP is Linux's.

It registers with AKA, subscribes and answers the NOTIFY. The exit code is 0 only if all of that worked.
"""

import argparse
import base64
import fcntl
import hashlib
import os
import re
import select
import socket
import struct
import subprocess
import threading

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.packet import Packet, Raw

DOMAIN = "under.test.com"
PUBLIC = f"sip:UEa1_public_1@{DOMAIN}"
PRIVATE = f"UEa1_private@{DOMAIN}"
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
SPI_C, SPI_S, PORT_C, PORT_S = 4000000001, 4000000002, 41001, 41000
PATIENCE = 30
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


def find(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    assert found, f"no {pattern} in:\n{text}"
    return found[1]


def md5(data: bytes) -> str:
    return hashlib.md5(data).hexdigest()


class Phone:
    def __init__(self, pcscf: str, alg: str, ealg: str) -> None:
        family = socket.AF_INET6 if ":" in pcscf else socket.AF_INET
        self.pcscf, self.alg, self.ealg = pcscf, alg, ealg
        self.clear = socket.socket(family, socket.SOCK_DGRAM)
        self.clear.connect((pcscf, 5060))
        self.raw = socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_ESP)
        self.clear.settimeout(PATIENCE)
        self.raw.settimeout(PATIENCE)
        self.address: str = self.clear.getsockname()[0]
        self.host = f"[{self.address}]" if ":" in pcscf else self.address
        self.ck = self.ik = b""
        self.cseq = 0
        self.transport = "UDP"

    def request(self, method: str, uri: str, port: int, headers: list[str]) -> bytes:
        self.cseq += 1
        lines = [
            f"{method} {uri} SIP/2.0",
            f"Via: SIP/2.0/{self.transport} {self.host}:{port};branch=z9hG4bK{self.cseq}",
            f"From: <{PUBLIC}>;tag=1",
            f"To: <{PUBLIC}>",
            f"Call-ID: scapy-{method}",
            f"CSeq: {self.cseq} {method}",
            f"Contact: <sip:{self.host}:{port};transport={self.transport.lower()}>",
            "Max-Forwards: 70",
            "Expires: 600000",
            "Require: sec-agree",
            "Proxy-Require: sec-agree",
        ]
        return "\r\n".join([*lines, *headers, "Content-Length: 0", "", ""]).encode()

    def register(self, port: int, nonce: str, response: str, headers: list[str]) -> bytes:
        ends = f"prot=esp;mod=trans;spi-c={SPI_C};spi-s={SPI_S};port-c={PORT_C};port-s={PORT_S}"
        offers = [f"ipsec-3gpp;alg={self.alg};ealg={ealg};{ends}" for ealg in ("aes-gcm", self.ealg)]
        qop = ', qop=auth, nc=00000001, cnonce="c"' if nonce else ""
        credentials = (
            f'Authorization: Digest username="{PRIVATE}", realm="{DOMAIN}", uri="sip:{DOMAIN}", '
            f'nonce="{nonce}", response="{response}", algorithm=AKAv1-MD5{qop}'
        )
        own = [credentials, f"Security-Client: {', '.join(offers)}", "Supported: path"]
        return self.request("REGISTER", f"sip:{DOMAIN}", port, own + headers)

    def respond_to(self, nonce: str) -> str:
        """Takes the session keys from the challenge, and gives the response (RFC 3310)."""
        rand = base64.b64decode(nonce)[:16].hex()
        command = ["osmo-auc-gen", "-3", "-a", "MILENAGE", "-k", K, "-O", OP, "-r", rand]
        vector = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        res, self.ck, self.ik = (bytes.fromhex(find(rf"\n{name}:\s*(\w+)", vector)) for name in ("RES", "CK", "IK"))
        secret, request = md5(f"{PRIVATE}:{DOMAIN}:".encode() + res), md5(f"REGISTER:sip:{DOMAIN}".encode())
        return md5(f"{secret}:{nonce}:00000001:c:auth:{request}".encode())

    def association(self, spi: int, alg: str) -> SecurityAssociation:
        auth = {"hmac-sha-1-96": ("HMAC-SHA1-96", self.ik + bytes(4)), "hmac-md5-96": ("HMAC-MD5-96", self.ik)}[alg]
        ciphers = {"aes-cbc": ("AES-CBC", self.ck), "des-ede3-cbc": ("3DES", self.ck + self.ck[:8])}
        crypt = ciphers.get(self.ealg, ("NULL", None))
        return SecurityAssociation(ESP, spi, crypt_algo=crypt[0], crypt_key=crypt[1], auth_algo=auth[0], auth_key=auth[1])

    def parse(self, packet: bytes) -> Packet:
        return IPv6(packet) if ":" in self.pcscf else IP(packet)

    def seal(self, association: SecurityAssociation, plain: bytes) -> bytes:
        packet = bytes(association.encrypt(self.parse(plain))[ESP])
        self.raw.sendto(packet, (self.pcscf, 0))
        return packet

    def unseal(self) -> Packet:
        data = self.raw.recv(65535)
        packet = self.parse(bytes(IPv6(src=self.pcscf, dst=self.address, nh=50) / data) if ":" in self.pcscf else data)
        assert packet[ESP].spi in (SPI_C, SPI_S)
        return self.association(packet[ESP].spi, self.alg).decrypt(packet)

    def send(self, association: SecurityAssociation, port: int, message: bytes) -> bytes:
        header = (IPv6 if ":" in self.pcscf else IP)(src=self.address, dst=self.pcscf)
        return self.seal(association, bytes(header / UDP(sport=PORT_C, dport=port) / Raw(message)))

    def receive(self, start: str) -> str:
        inner = self.unseal()[UDP]
        message = bytes(inner.payload).decode()
        assert inner.dport == PORT_S and message.startswith(start), message
        return message

    def tunnel(self, outbound: dict[int, SecurityAssociation]) -> None:
        """From now on the system's TCP to the P-CSCF goes inside the association of its source port."""
        tun = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH", b"tun", IFF_TUN | IFF_NO_PI))
        for line in ("link set tun up", f"route add {self.pcscf} dev tun table 7", "rule add ipproto tcp table 7"):
            subprocess.run(["ip", "-6" if ":" in self.pcscf else "-4", *line.split()], check=True)

        def pump() -> None:
            while True:
                if self.raw.fileno() in select.select([tun, self.raw.fileno()], [], [])[0]:
                    os.write(tun, bytes(self.unseal()))
                elif TCP in (packet := self.parse(os.read(tun, 65535))):
                    self.seal(outbound[packet[TCP].sport], bytes(packet))

        threading.Thread(target=pump, daemon=True).start()


def accept(notify: str) -> bytes:
    copied = re.findall(r"^(?:Via|From|To|Call-ID|CSeq):.*\n", notify, re.MULTILINE)
    return f"SIP/2.0 200 OK\r\n{''.join(copied)}Content-Length: 0\r\n\r\n".encode()


def read(stream: socket.socket, start: str, end: str) -> str:
    stream.settimeout(PATIENCE)
    message = ""
    while end not in message:
        message += stream.recv(65535).decode() or f"(closed){end}"
    assert message.startswith(start), message
    return message


def main() -> None:
    parser = argparse.ArgumentParser()
    for name in ("pcscf", "alg", "ealg"):
        parser.add_argument(name)
    parser.add_argument("--stumble", action="store_true", help="also make each mistake once")
    parser.add_argument("--tcp", action="store_true", help="change to TCP after the challenge")
    args = parser.parse_args()
    phone = Phone(args.pcscf, args.alg, args.ealg)

    phone.clear.send(phone.register(phone.clear.getsockname()[1], "", "", []))
    challenge = phone.clear.recv(65535).decode()
    nonce, server = find(r'nonce="(.*?)"', challenge), find(r"Security-Server: (.*)\r", challenge)
    assert any(args.alg in each and f"ealg={args.ealg}" in each for each in server.split(",")), server
    spi, spi_c, port = (int(find(rf"{name}=(\d+)", server)) for name in ("spi-s", "spi-c", "port-s"))
    verify = f"Security-Verify: {server}"
    phone.transport = "TCP" if args.tcp else "UDP"
    register = phone.register(PORT_S, nonce, phone.respond_to(nonce), [verify])
    subscribe = phone.request("SUBSCRIBE", PUBLIC, PORT_S, ["Event: reg", verify, f"Subject: {'above the MTU ' * 200}"])
    outbound = phone.association(spi, args.alg)

    if args.tcp:
        phone.tunnel({PORT_C: outbound, PORT_S: phone.association(spi_c, args.alg)})
        listener = socket.create_server((phone.address, PORT_S), family=phone.clear.family)
        listener.settimeout(PATIENCE)
        client = socket.create_connection((phone.pcscf, port), PATIENCE, (phone.address, PORT_C))
        for request in (register, subscribe):
            client.sendall(request)
            read(client, "SIP/2.0 200 ", "\r\n\r\n")
        incoming = listener.accept()[0]
        incoming.sendall(accept(read(incoming, "NOTIFY ", "</reginfo>")))
        # The pong shows that the answer before it has left.
        incoming.sendall(b"\r\n\r\n")
        read(incoming, "", "\r\n")
        return

    if args.stumble:
        phone.send(phone.association(SPI_C, args.alg), port, register)
        phone.send(phone.association(spi, "hmac-md5-96"), port, register)
        phone.send(outbound, 5060, register)
    packet = phone.send(outbound, port, register)
    phone.receive("SIP/2.0 200 ")
    if args.stumble:
        phone.raw.sendto(packet, (phone.pcscf, 0))
        with socket.socket(phone.clear.family, socket.SOCK_DGRAM) as bare:
            bare.bind((phone.address, PORT_C))
            bare.sendto(b"\r\n\r\n", (phone.pcscf, port))
    phone.send(outbound, port, subscribe)
    phone.receive("SIP/2.0 200 ")
    phone.send(outbound, port, accept(phone.receive("NOTIFY ")))


if __name__ == "__main__":
    main()
