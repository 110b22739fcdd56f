"""Optional dependencies, imported when first needed."""

import importlib
from typing import Any

from polylsq.errors import ModelError


class MissingExtraError(ModelError, ImportError):
    """A feature needs a package that is not installed."""


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which is not installed; "
            f'install it with: pip install "polylsq[{extra}]"'
        ) from error
