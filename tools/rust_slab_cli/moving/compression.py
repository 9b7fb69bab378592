# SPDX-License-Identifier: GPL-2.0
"""The three ways in which Kbuild compresses modules."""

import gzip
import lzma
import zlib

from .programs import ProgramFailed, run


def decompress(data: bytes) -> bytes:
    """Go by the contents, as kmod does. Raises ValueError if they are damaged."""
    try:
        if data.startswith(b"\xfd7zXZ\0"):
            return lzma.decompress(data)
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"\x28\xb5\x2f\xfd"):
            return run("zstd", "--decompress", feed=data)
    except (lzma.LZMAError, gzip.BadGzipFile, zlib.error, EOFError, ProgramFailed) as error:
        raise ValueError(f"it does not decompress ({error})") from error
    return data


def compress(data: bytes, suffix: str) -> bytes:
    if suffix == ".xz":
        # The kernel's decompressor knows only this check, and allocates the dictionary.
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20}]
        return lzma.compress(data, check=lzma.CHECK_CRC32, filters=filters)
    if suffix == ".gz":
        return gzip.compress(data, mtime=0)
    if suffix == ".zst":
        return run("zstd", feed=data)
    return data
