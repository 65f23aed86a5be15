"""Objects that offer, for tab completion, only what the manual lists."""

from __future__ import annotations

from typing import ClassVar


class Listed:
    """Shows only the names in `_listed`, and private ones, to `dir`. The others are for the package, and still work."""

    _listed: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name.startswith("_") or name in self._listed]
