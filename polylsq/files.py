"""Reading and writing whole files safely."""

import gzip
import io
import os
import secrets
import shutil
import zlib
from pathlib import Path
from typing import IO, Any

from polylsq.errors import ModelError
from polylsq.size_limits import current_limits, enforce

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike | IO[Any], limit: str) -> bytes:
    """A file's content, unless it is longer than the limit called `limit`. It may be open
    already."""
    try:
        if not isinstance(path, str | os.PathLike):
            return _bounded(path, limit, name_of_file(path))
        with open(path, "rb") as stream:
            enforce(limit, os.fstat(stream.fileno()).st_size, f"the size of {path}")
            return _bounded(stream, limit, str(path))
    except (OSError, UnicodeError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {name_of_file(path)}: {cause}") from None


def name_of_file(path: PathLike | IO[Any]) -> str:
    return str(
        path if isinstance(path, str | os.PathLike) else getattr(path, "name", "the open file")
    )


def unpacked(content: bytes, limit: str) -> bytes:
    """What gzip has packed, within the same limit; anything else as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            return _bounded(stream, limit, "what it unpacks to")
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"it is not a whole gzip file ({error})") from None


def _bounded(stream: Any, limit: str, name: str) -> bytes:
    """A pipe reports no size, so the read itself is bounded."""
    content = bytearray()
    while len(content) <= current_limits()[limit] and (chunk := stream.read(1 << 20)):
        content += chunk.encode() if isinstance(chunk, str) else chunk
    enforce(limit, len(content), f"the size of {name}")
    return bytes(content)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file whole."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(data)  # A rename would replace the device itself.
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.parent / f".polylsq-{secrets.token_hex(6)}.tmp"
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
