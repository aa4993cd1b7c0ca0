"""Installs at once what Home Assistant would install package by package."""

from collections.abc import Iterable
import json
from pathlib import Path

from tools.commands import run_command

from .configuration import DOMAINS
from .launch import VOICE_PACKAGES

_ALWAYS_LOADED = """
from homeassistant import bootstrap as b
print(*b.CORE_INTEGRATIONS, *b.DEFAULT_INTEGRATIONS, *b.BASE_PLATFORMS)
"""


def get_package_directory(python: Path) -> Path:
    """Return the `homeassistant` package directory of the interpreter `python`."""
    code = "import homeassistant; print(homeassistant.__path__[0])"
    return Path(_run(python, "-c", code))


def collect_requirements(components: Path, domains: Iterable[str]) -> set[str]:
    """Return the requirements of `domains` and their dependencies in `components`."""
    pending, visited, requirements = set(domains), set(), set()
    while pending:
        visited.add(domain := pending.pop())
        manifest = json.loads((components / domain / "manifest.json").read_text())
        requirements.update(manifest.get("requirements", ()))
        for key in ("dependencies", "after_dependencies"):
            pending.update(set(manifest.get(key, ())) - visited)
    return requirements


def install_requirements(python: Path, extra_domains: Iterable[str] = ()) -> None:
    """Install an instance's requirements and those of `extra_domains` for `python`.

    What only a custom integration needs is left for Home Assistant to install.
    """
    package = get_package_directory(python)
    domains = [*DOMAINS, *extra_domains]
    stamp_file = python.parent.parent / "instance-requirements.txt"
    version = _run(
        python, "-c", "import homeassistant.const as c; print(c.__version__)"
    )
    expected_stamp = " ".join([version, *domains])
    if stamp_file.exists() and stamp_file.read_text() == expected_stamp:
        return
    domains += _run(python, "-c", _ALWAYS_LOADED).split()
    # A package index can lag behind a manifest's pin. uv then takes the release before.
    requirements = {
        pin.replace("==", "<=")
        for pin in collect_requirements(package / "components", domains)
    }
    _run(
        python,
        *("-m", "uv", "pip", "install", "--quiet", "--python", str(python.absolute())),
        *("--constraint", "package_constraints.txt"),
        *sorted(r for r in requirements if not r.startswith(VOICE_PACKAGES)),
        # uv splits a constraint's path at spaces.
        cwd=package,
    )
    stamp_file.write_text(expected_stamp)


def _run(python: Path, *arguments: str, cwd: Path | None = None) -> str:
    return run_command(python.absolute(), "-P", *arguments, cwd=cwd)
