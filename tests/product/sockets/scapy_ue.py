"""A phone that shares no code with sigladder: ESP is scapy's, and Milenage is osmo-auc-gen's.

It registers with AKA, subscribes and answers the NOTIFY. The exit code is 0 only if all of that worked.
"""

import argparse
import base64
import hashlib
import re
import socket
import subprocess

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.packet import Packet, Raw

DOMAIN = "under.test.com"
PUBLIC = f"sip:UEa1_public_1@{DOMAIN}"
PRIVATE = f"UEa1_private@{DOMAIN}"
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
SPI_C, SPI_S, PORT_C, PORT_S = 4000000001, 4000000002, 41001, 41000
PATIENCE = 30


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

    def request(self, method: str, uri: str, port: int, headers: list[str]) -> bytes:
        self.cseq += 1
        lines = [
            f"{method} {uri} SIP/2.0",
            f"Via: SIP/2.0/UDP {self.host}:{port};branch=z9hG4bK{self.cseq}",
            f"From: <{PUBLIC}>;tag=1",
            f"To: <{PUBLIC}>",
            f"Call-ID: scapy-{method}",
            f"CSeq: {self.cseq} {method}",
            f"Contact: <sip:{self.host}:{port}>",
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

    def ip(self, src: str, dst: str) -> Packet:
        return IPv6(src=src, dst=dst) if ":" in src else IP(src=src, dst=dst)

    def send(self, association: SecurityAssociation, port: int, message: bytes) -> bytes:
        plain = self.ip(self.address, self.pcscf) / UDP(sport=PORT_C, dport=port) / Raw(message)
        packet = bytes(association.encrypt(type(plain)(bytes(plain)))[ESP])
        self.raw.sendto(packet, (self.pcscf, 0))
        return packet

    def receive(self, start: str) -> str:
        data = self.raw.recv(65535)
        packet = IPv6(bytes(IPv6(src=self.pcscf, dst=self.address, nh=50) / data)) if ":" in self.pcscf else IP(data)
        inner = self.association(SPI_S, self.alg).decrypt(packet)[UDP]
        message = bytes(inner.payload).decode()
        assert inner.dport == PORT_S and message.startswith(start), message
        return message


def main() -> None:
    parser = argparse.ArgumentParser()
    for name in ("pcscf", "alg", "ealg"):
        parser.add_argument(name)
    parser.add_argument("--stumble", action="store_true", help="also make each mistake once")
    args = parser.parse_args()
    phone = Phone(args.pcscf, args.alg, args.ealg)

    phone.clear.send(phone.register(phone.clear.getsockname()[1], "", "", []))
    challenge = phone.clear.recv(65535).decode()
    nonce, server = find(r'nonce="(.*?)"', challenge), find(r"Security-Server: (.*)\r", challenge)
    assert any(args.alg in each and f"ealg={args.ealg}" in each for each in server.split(",")), server
    spi, port = int(find(r"spi-s=(\d+)", server)), int(find(r"port-s=(\d+)", server))
    verify = [f"Security-Verify: {server}"]
    register = phone.register(PORT_S, nonce, phone.respond_to(nonce), verify)
    outbound = phone.association(spi, args.alg)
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

    phone.send(outbound, port, phone.request("SUBSCRIBE", PUBLIC, PORT_S, ["Event: reg", *verify]))
    phone.receive("SIP/2.0 200 ")
    copied = re.findall(r"^(?:Via|From|To|Call-ID|CSeq):.*\n", phone.receive("NOTIFY "), re.MULTILINE)
    phone.send(outbound, port, f"SIP/2.0 200 OK\r\n{''.join(copied)}Content-Length: 0\r\n\r\n".encode())


if __name__ == "__main__":
    main()
