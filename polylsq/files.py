"""Reading and writing whole files safely."""

import os
import secrets
import shutil
from pathlib import Path

from polylsq.errors import ModelError
from polylsq.size_limits import current_limits, enforce

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: str) -> bytes:
    """The file's content, unless it is longer than the limit called `limit`."""
    try:
        with open(path, "rb") as stream:
            enforce(limit, os.fstat(stream.fileno()).st_size, f"the size of {path}")
            # A pipe reports no size, so the read is bounded too.
            content = bytearray()
            while len(content) <= current_limits()[limit] and (chunk := stream.read(1 << 20)):
                content += chunk
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    enforce(limit, len(content), f"the size of {path}")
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
