"""The configuration files that restrict a Home Assistant to loopback."""

import json
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
# Not default_config, which searches the local network.
DOMAINS = ("frontend", "recorder", "history", "logbook", "energy")

_DISABLED_MARKETPLACE = {
    "entry_id": "marketplace",
    "domain": "marketplace",
    "title": "Marketplace",
    "version": 1,
    "source": "system",
    "data": {},
    "disabled_by": "user",
}


def prepare_config_directory(directory: Path, port: int) -> None:
    """Configure `port` in `directory`, and create any missing configuration files."""
    storage = directory / ".storage"
    storage.mkdir(parents=True, exist_ok=True)
    # An http block in YAML is only a trial, which reverts to all interfaces.
    _write_store(storage / "http", {"server_host": [HOST], "server_port": port})
    # Even without discovery, the HTTP client joins mDNS on every enabled adapter.
    _write_store(storage / "core.network", {"configured_adapters": ["lo", "lo0"]})
    if not (yaml := directory / "configuration.yaml").exists():
        # The editor saves automations to this file.
        (directory / "automations.yaml").write_text("[]\n")
        lines = [f"{domain}:\n" for domain in DOMAINS]
        yaml.write_text("".join([*lines, "automation: !include automations.yaml\n"]))
    if not (onboarding := storage / "onboarding").exists():
        # The core_config step would set up weather, radio and speech services.
        steps = ["core_config", "analytics", "integration"]
        _write_store(onboarding, {"done": steps}, version=4)
    if not (entries := storage / "core.config_entries").exists():
        _write_store(entries, {"entries": [_DISABLED_MARKETPLACE]})


def _write_store(path: Path, data: dict[str, Any], version: int = 1) -> None:
    """Write `data` to `path` in an old format, which every release migrates."""
    content = {"version": version, "minor_version": 1, "key": path.name, "data": data}
    path.write_text(json.dumps(content))
