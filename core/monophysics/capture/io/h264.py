"""Notice lost H.264 packets. FFmpeg decodes the frames after one with torn pictures, unmarked.

Each picture carries a `frame_num`, which rises by one after each picture that others may refer to
(ITU-T H.264, 7.4.3). A frame that the camera skipped before encoding leaves no gap in it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

START_CODE = b"\0\0\1"
SLICE, KEY_SLICE, SEQUENCE_PARAMETERS = 1, 5, 7  # types of NAL unit
HIGH_PROFILES = {100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135}
HEADER_BYTES = 600  # enough for the longest scaling lists


class _Bits:
    """The bits of a NAL unit after its first byte. Reading past their end raises ValueError."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:HEADER_BYTES].replace(b"\0\0\3", b"\0\0")
        self._bits = bin(int.from_bytes(b"\1" + payload, "big"))[3:]
        self._at = 0

    def fixed(self, count: int) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)

    def exp_golomb(self) -> int:
        return self.fixed(2 * (self._bits.index("1", self._at) - self._at) + 1) - 1


class LossWatch:
    """Give it each packet of one stream, and then each frame that the decoder makes of them.

    Args:
        extradata: A file's `avcC` record, if its packets give each unit's length. Else they are
            taken to have start codes.
    """

    def __init__(self, extradata: bytes | None = None) -> None:
        self._length_bytes = self._number_bits = 0
        self._last_reference: int | None = None
        self._losses: list[int] = []  # the `pts` of the first frame after each
        if extradata and extradata[0] == 1 and len(extradata) > 8:
            self._length_bytes = extradata[4] % 4 + 1
            with suppress(ValueError):
                self._number_bits = _frame_number_bits(_Bits(extradata[8:]))

    def take(self, packet: bytes, order: int) -> None:
        """Take a packet whose frame will have this `pts`."""
        with suppress(ValueError):  # the decoder reports a damaged header
            for unit in filter(None, self._units(packet)):
                kind, is_reference = unit[0] % 32, unit[0] >= 32
                if kind == SEQUENCE_PARAMETERS:
                    self._number_bits = _frame_number_bits(_Bits(unit))
                elif kind in (SLICE, KEY_SLICE) and self._number_bits:
                    if self._skips(_Bits(unit), is_reference) and kind == SLICE:
                        self._losses.append(order)
                    return

    @property
    def awaits_key_frame(self) -> bool:
        """Whether a packet was lost since the last one."""
        return bool(self._losses)

    def is_torn(self, frame: Any) -> bool:
        """Whether a frame comes after a lost packet, and before the next key frame."""
        if frame.key_frame:
            self._losses = [order for order in self._losses if order > (frame.pts or 0)]
        return any(order <= (frame.pts or 0) for order in self._losses)

    def _skips(self, bits: _Bits, is_reference: bool) -> bool:
        for _ in ("first macroblock", "slice type", "picture parameters"):
            bits.exp_golomb()
        number, last = bits.fixed(self._number_bits), self._last_reference
        self._last_reference = number if is_reference else (number - 1) % 2**self._number_bits
        return last is not None and (number - last) % 2**self._number_bits > 1

    def _units(self, packet: bytes) -> Iterator[bytes]:
        if not self._length_bytes:
            yield from packet.split(START_CODE)[1:]
            return
        at = 0
        while (start := at + self._length_bytes) < len(packet):
            at = start + int.from_bytes(packet[at:start], "big")
            yield packet[start:at]


def _frame_number_bits(bits: _Bits) -> int:
    """From a sequence parameter set (7.3.2.1.1)."""
    profile = bits.fixed(24) >> 16
    bits.exp_golomb()  # the set's id
    if profile in HIGH_PROFILES:
        full_chroma = bits.exp_golomb() == 3
        if full_chroma and bits.fixed(1):
            return 0  # separate colour planes, whose slices have another header
        bits.exp_golomb()  # the depth of luma
        bits.exp_golomb()  # and of chroma
        has_scaling_lists = bits.fixed(2) % 2
        for index in range((12 if full_chroma else 8) * has_scaling_lists):
            if bits.fixed(1):
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    return min(bits.exp_golomb(), 12) + 4


def _skip_scaling_list(bits: _Bits, size: int) -> None:
    scale = 8
    for _ in range(size):
        code = bits.exp_golomb()
        scale = (scale + (code + 1) // 2 * (1 if code % 2 else -1)) % 256
        if not scale:
            return
