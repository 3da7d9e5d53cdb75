"""Decompress the LZ4 block format, for which the standard library has no module.

A block is a series of *sequences*. Each has a token byte, some literal bytes to put out as they
are, and then a *match*: an order to copy earlier output, from a distance that two bytes give. The
high four bits of the token count the literals, and the low four give the length of the match. The
last sequence has no match.
"""

from __future__ import annotations

# The most that four bits can count. It says that further bytes add to the length.
_FULL_NIBBLE = 15
# A further byte of this value says that yet another follows.
_FULL_BYTE = 255
# A match is this much longer than its stored length.
_SHORTEST_MATCH = 4


def decompress(block: bytes) -> bytes:
    """The bytes that one block stands for."""
    output = bytearray()
    position = 0
    while position < len(block):
        token = block[position]
        literal_count, position = _read_length(block, position + 1, nibble=token >> 4)
        output += block[position : position + literal_count]
        position += literal_count
        if position >= len(block):
            break

        distance = int.from_bytes(block[position : position + 2], "little")
        stored_length, position = _read_length(block, position + 2, nibble=token & 0x0F)
        match_length = _SHORTEST_MATCH + stored_length

        # A match that is longer than its distance runs into its own copy, and so repeats.
        start = len(output) - distance
        repeats = match_length // distance + 1
        output += (output[start : start + match_length] * repeats)[:match_length]
    return bytes(output)


def _read_length(block: bytes, position: int, nibble: int) -> tuple[int, int]:
    """A length and the position after it. It starts as `nibble`, and may go on at `position`."""
    length = nibble
    goes_on = nibble == _FULL_NIBBLE
    while goes_on:
        length += block[position]
        goes_on = block[position] == _FULL_BYTE
        position += 1
    return length, position
