"""A new installation of Home Assistant."""

from dataclasses import dataclass
import os
from pathlib import Path
import shutil
import sys
from tempfile import NamedTemporaryFile
from typing import Self

from tools.commands import run_command, run_uv
from tools.instance import install_requirements

_LIST_VERSIONS_SCRIPT = """
from importlib.metadata import distributions
for package in distributions(): print(package.name.lower(), package.version)
"""


def find_newest_release() -> str:
    """Return the newest Home Assistant version that supports this Python."""
    with NamedTemporaryFile("w", suffix=".in") as requirements_file:
        print("homeassistant", file=requirements_file, flush=True)
        pin = run_uv(
            *(
                "pip",
                "compile",
                requirements_file.name,
                "--python",
                sys.executable,
                "--refresh",
            ),
            *("--no-deps", "--no-header", "--no-annotate"),
        )
    return pin.partition("==")[2]


@dataclass(frozen=True, slots=True)
class Installation:
    """A virtual environment and a configuration directory."""

    directory: Path

    @property
    def python(self) -> Path:
        """The environment's interpreter."""
        return self.directory / "venv" / "bin" / "python"

    @property
    def config(self) -> Path:
        """The configuration directory."""
        return self.directory / "config"

    @classmethod
    def create(cls, directory: Path, version: str) -> Self:
        """Install Home Assistant `version` in `directory`, without the integration."""
        installation = cls(directory)
        installation.config.mkdir(parents=True)
        run_uv(
            "venv",
            "--relocatable",
            "--no-project",
            "--python",
            sys.executable,
            directory / "venv",
        )
        installation.install(f"homeassistant=={version}")
        install_requirements(installation.python)
        return installation

    def copy(self, directory: Path) -> Self:
        """Clone the installation into `directory`, and return the clone."""
        # Installers replace files and never write into them, so hard links suffice.
        shutil.copytree(self.directory, directory, symlinks=True, copy_function=os.link)
        return type(self)(directory)

    def install(self, requirement: str | Path) -> None:
        """Install `requirement` into the environment."""
        run_uv("pip", "install", "--python", self.python, requirement)

    def list_packages(self) -> dict[str, str]:
        """Return the version of each installed package."""
        lines = run_command(self.python, "-I", "-c", _LIST_VERSIONS_SCRIPT).splitlines()
        return dict(line.split() for line in lines)
