"""The publicly known Emotiv keys. Each is built from four bytes of a serial number.

Each half of a report is one AES-128 block. There is no checksum, so a wrong key gives noise.
"""

import re

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from eegtwin.host.devices.interfaces import DeviceInfo
from eegtwin.traces.base.kernels import Bytes

BLOCK_BYTES = 16

# W, X, Y and Z stand for the four bytes. Sources disagree on which edition has which key.
KEY_PATTERNS = {
    "A": "Z 00 Y 54 X 10 W 42 Z 00 Y 48 X 00 W 50",
    "B": "Z 00 Y 48 Z 00 Y 54 X 10 W 42 X 00 W 50",
    "B2": "Z 00 Y 48 X 00 W 54 Z 10 Y 42 X 00 W 50",
    "C": "Z 00 Y 15 X 00 W 0C X 00 Y 44 Z 00 Y 58",
    "D": "Y 00 Z 44 Y 00 Z 0C W 00 X 15 W 00 X 58",
    "E": "Z Y Y X X X Y W Z W Y Y W W Y Z",
    "F": "Y Z Y Z X W X W W X W X Z Y Z Y",
    "G": "Z Y W W Y Z Y W Z W X Y Z Y Y X",
}
_EPOC_X_KEY, _EPOC_X_MASK = "G", 0x55


def build_key(name: str, seed: bytes) -> bytes:
    """Return the key of this name in `KEY_PATTERNS`, for the four bytes of `seed`."""
    letters = dict(zip("WXYZ", seed, strict=True))
    return bytes(
        letters[one] if one in letters else int(one, 16) for one in KEY_PATTERNS[name].split()
    )


def seeds(info: DeviceInfo) -> list[bytes]:
    """Return the candidates for W, X, Y and Z: from the BLE name, and from the dongle's serial."""
    found = []
    if digits := re.search(r"\(([0-9A-Fa-f]{8})\)", info.get("name", "")):
        found.append(bytes.fromhex(digits[1])[::-1])
    if len(serial := info.get("serial", "").strip().encode(errors="replace")) >= 4:
        found.append(serial[-4:])
    return found


class Key:
    """One Emotiv key. Both methods take any array of whole AES blocks, and keep its shape."""

    def __init__(self, name: str, seed: bytes) -> None:
        cipher = Cipher(algorithms.AES(build_key(name, seed)), modes.ECB())
        self.name, self._encryptor, self._decryptor = name, cipher.encryptor(), cipher.decryptor()
        self._mask = np.uint8(_EPOC_X_MASK if name == _EPOC_X_KEY else 0)

    def encrypt(self, plain: Bytes) -> Bytes:
        """Return the bytes as the headset sends them."""
        wire = np.frombuffer(self._encryptor.update(plain.tobytes()), np.uint8)
        return wire.reshape(plain.shape) ^ self._mask

    def decrypt(self, wire: Bytes) -> Bytes:
        """Return the plain bytes of what the headset sent."""
        plain = self._decryptor.update((wire ^ self._mask).tobytes())
        return np.frombuffer(plain, np.uint8).reshape(wire.shape)


def known_keys(info: DeviceInfo) -> list[Key]:
    """Return every public key that this device could be using."""
    return [Key(name, seed) for seed in seeds(info) for name in KEY_PATTERNS]
