"""The directory that all boots of one run share."""

from dataclasses import dataclass
from pathlib import Path
import pickle
import shutil
from typing import Any

from tools.instance.configuration import DOMAINS

from .calendar_days import ZONE
from .storage_faults import DATABASE


@dataclass(frozen=True, slots=True)
class Installation:
    """The parameters of one run. Without `has_integration`, it is the control run."""

    directory: Path
    seed: int
    boot_count: int
    releases: tuple[str, ...]
    database_url: str | None
    has_integration: bool
    bus_port: int
    receiver_port: int

    @property
    def config(self) -> Path:
        """Home Assistant's config directory."""
        return self.directory / "config"

    @property
    def database(self) -> Path:
        """The integration's database."""
        return self.config / DATABASE

    @property
    def database_copy(self) -> Path:
        """A copy of `database` from the first boot of the code under test."""
        return self.directory / "old-copy.db"

    def get_log_path(self, *arguments: object) -> Path:
        """Return the path of the output of the boot with these `arguments`."""
        return self.directory / f"boot-{'-'.join(map(str, arguments))}.log"

    def install(self) -> None:
        """Create the config directory, and save this object for the boots."""
        components = self.config / "custom_components"
        components.mkdir(parents=True)
        # As a regular package, it hides the checkout's own from the process.
        (components / "__init__.py").touch()
        sections = dict.fromkeys(DOMAINS, "") | {
            "homeassistant": f"{{time_zone: {ZONE}, country: DE}}",
            "recorder": f"{{db_url: '{self.database_url}'}}"
            if self.database_url
            else "",
        }
        text = "".join(f"{name}: {options}\n" for name, options in sections.items())
        (self.config / "configuration.yaml").write_text(text)
        self.save("installation", self)

    def install_integration(self, integration: Path) -> None:
        """Copy the directory `integration` over any installed version."""
        target = self.config / "custom_components" / "mbus"
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(integration, target)

    def save(self, name: str, value: object) -> None:
        """Pickle `value` under `name`, for another process to load."""
        (self.directory / f"{name}.pickle").write_bytes(pickle.dumps(value))


def load(directory: Path, name: str) -> Any:
    """Return the value that `Installation.save` wrote to `directory` under `name`."""
    return pickle.loads((directory / f"{name}.pickle").read_bytes())
