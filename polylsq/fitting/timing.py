"""Sharing a fit's time limit between its steps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polylsq.deadline import now


def time_left(options: Mapping[str, Any], began: float) -> dict[str, Any]:
    """The options, less the time that has passed. The search keeps a quarter in any case."""
    limit = options.get("time_limit", 60.0)
    if not (isinstance(limit, int | float) and limit > 0):
        return dict(options)
    return {**options, "time_limit": max(limit - (now() - began), limit / 4)}
