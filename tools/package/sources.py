"""Collects the files to package, and applies a release's manifest overrides."""

from dataclasses import dataclass
import json
from pathlib import Path
import re
from typing import Any

from tools.errors import ToolError

ROOT = Path(__file__).resolve().parents[2]
INTEGRATION = ROOT / "custom_components" / "mbus"
HACS: dict[str, Any] = json.loads((ROOT / "hacs.json").read_text())

_SUFFIXES = frozenset((".py", ".json", ".yaml", ".png", ".typed", ".js", ".css"))
# Versions that are valid and normalized for both Home Assistant and a wheel.
_NUMBER = "(?:0|[1-9][0-9]*)"
_VERSION = re.compile(rf"v?({_NUMBER}(?:\.{_NUMBER}){{2}}(?:(?:a|b|rc){_NUMBER})?)")
# HACS installs only from GitHub.
_REPOSITORY = re.compile(
    r"(?:https://github\.com/)?([A-Za-z0-9-]+/[\w.-]+?)(?:\.git)?/?", re.ASCII
)


@dataclass(frozen=True, slots=True)
class ManifestOverrides:
    """The manifest values of a release. None keeps the existing value."""

    version: str | None = None
    repository: str | None = None

    def apply(self, manifest: dict[str, Any]) -> dict[str, Any]:
        """Return `manifest` with the overrides applied, preserving its key order."""
        changes = {}
        if self.version is not None:
            if not (match := _VERSION.fullmatch(self.version)):
                raise ToolError(
                    f"{self.version!r} is not a version such as 1.2.0 or v1.2.0b1."
                )
            changes["version"] = match[1]
        if self.repository is not None:
            if not (match := _REPOSITORY.fullmatch(self.repository)):
                raise ToolError(
                    f"{self.repository!r} is neither OWNER/NAME nor a GitHub URL."
                )
            url = f"https://github.com/{match[1]}"
            changes |= {"documentation": url, "issue_tracker": f"{url}/issues"}
        return manifest | changes


def collect_files(
    overrides: ManifestOverrides, directory: Path = INTEGRATION
) -> dict[str, bytes]:
    """Return the contents of `directory` by sorted path, with `overrides` applied."""
    names = sorted(
        path.relative_to(directory).as_posix()
        for path in directory.rglob("*")
        if path.is_file() and path.suffix in _SUFFIXES
    )
    files = {
        name: (directory / name).read_bytes()
        for name in names
        if not any(part.startswith((".", "__pycache__")) for part in name.split("/"))
    }
    if overrides != ManifestOverrides():
        manifest = overrides.apply(json.loads(files["manifest.json"]))
        files["manifest.json"] = f"{json.dumps(manifest, indent=2)}\n".encode()
    return files
