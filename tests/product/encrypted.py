"""Writes the file `message` as scapy encrypts it: in ESP, with an `esp_sa` table, and in 802.11."""

from pathlib import Path

from scapy.config import conf
from scapy.layers.dot11 import Dot11, Dot11WEP
from scapy.layers.inet import IP, UDP
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.layers.l2 import LLC, SNAP
from scapy.utils import wrpcap

# scapy's name, Wireshark's name and the key's length, for the cipher and then for the MAC.
SUITES: list[tuple[str, str, int, str, str, int]] = [
    ("AES-CBC", "AES-CBC [RFC3602]", 32, "SHA2-256-128", "HMAC-SHA-256-128 [RFC4868]", 32),
    ("AES-CBC", "AES-CBC [RFC3602]", 24, "SHA2-512-256", "ANY 256 bit authentication [no checking]", 64),
    ("AES-CTR", "AES-CTR [RFC3686]", 20, "HMAC-SHA1-96", "HMAC-SHA-1-96 [RFC2404]", 20),
    ("AES-GCM", "AES-GCM with 16 octet ICV [RFC4106]", 36, "NULL", "NULL", 0),
    ("3DES", "TripleDES-CBC [RFC2451]", 24, "HMAC-MD5-96", "HMAC-MD5-96 [RFC2403]", 16),
]


def main() -> None:
    packet = IP(bytes(IP(src="10.0.0.1", dst="10.0.0.2") / UDP(sport=5060, dport=5060) / Path("message").read_bytes()))
    packets, table = [], ""
    for spi, (cipher, cipher_name, cipher_length, mac, mac_name, mac_length) in enumerate(SUITES, 256):
        cipher_key, mac_key = bytes(range(cipher_length)), bytes(range(100, 100 + mac_length))
        sa = SecurityAssociation(ESP, spi, crypt_algo=cipher, crypt_key=cipher_key, auth_algo=mac, auth_key=mac_key)
        packets.append(sa.encrypt(packet))
        fields = ["IPv4", "*", "*", hex(spi), cipher_name, f"0x{cipher_key.hex()}", mac_name, f"0x{mac_key.hex()}"]
        table += ",".join(f'"{field}"' for field in fields) + "\n"
    wrpcap("esp.pcap", packets)
    Path("table").write_text(table)
    conf.wepkey = "12345"
    wrpcap("wifi.pcap", [Dot11(type=2, FCfield=0x41) / Dot11WEP(iv=b"abc") / LLC() / SNAP() / packet])


if __name__ == "__main__":
    main()
