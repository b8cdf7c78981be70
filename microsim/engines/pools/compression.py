"""Results are mostly empty bins: LZ4 shrinks them at little more than the cost of a copy."""

import struct

import pyarrow as pa

LENGTH = struct.Struct("<Q")


def compress(content: bytes) -> bytes:
    return LENGTH.pack(len(content)) + pa.compress(content, "lz4", asbytes=True)


def decompress(content: bytes) -> bytes:
    (length,) = LENGTH.unpack_from(content)
    return pa.decompress(content[LENGTH.size :], length, "lz4", asbytes=True)
