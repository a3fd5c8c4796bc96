"""Verifies each ESP packet of a capture under AES-GCM or AES-GMAC, and prints the first word of its SIP.

The arguments are the file, `gcm` or `gmac`, and CK and IK in hex. The salt is derived here, from TS 33.203 annex I.
"""

import hmac
import sys

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.utils import rdpcap


def main(path: str, mode: str, ck: bytes, ik: bytes) -> None:
    fc, label = (b"\x59", b"AES_GCM_SALT") if mode == "gcm" else (b"\x58", b"AES_GMAC_SALT")
    salt = hmac.digest(ck + ik, fc + label + len(label).to_bytes(2, "big"), "sha256")[-4:]
    for frame in rdpcap(path):
        if ESP not in frame:
            continue
        if mode == "gcm":
            sa = SecurityAssociation(ESP, spi=frame[ESP].spi, crypt_algo="AES-GCM", crypt_key=ck + salt)
            sip = bytes(sa.decrypt(frame[IPv6])[UDP].payload)
        else:
            # Debian's scapy has no GMAC. It is GCM with no text, over all that precedes the ICV (RFC 4543, 3.5).
            packet = bytes(frame[ESP])
            AESGCM(ik).decrypt(salt + packet[8:16], packet[-16:], packet[:-16])
            sip = packet[24:]
        print(sip.split()[0].decode())


main(sys.argv[1], sys.argv[2], bytes.fromhex(sys.argv[3]), bytes.fromhex(sys.argv[4]))
