"""The papers' studies, as arguments for `br.study`."""

import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


def arguments(name: str, schemes: list[str] | None = None) -> dict[str, Any]:
    """Read a file in models/studies, keeping only the named schemes if any are given."""
    settings = tomllib.loads((ROOT / "models" / "studies" / f"{name}.toml").read_text())
    study = settings.pop("study")
    study["random_seed"] = study.pop("seed")
    if schemes:
        study["schemes"] = {label: study["schemes"][label] for label in schemes}
    return {key: value for key, value in settings.items() if key not in ("title", "source")} | study
