"""The installation methods. Each returns a summary for the report."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

from tools.commands import run_command

from ..sources import INTEGRATION, ROOT
from .installation import Installation


@dataclass(frozen=True, slots=True)
class Packages:
    """The paths of the archives that scripts/package builds."""

    zip: Path
    wheel: Path


def get_head_commit() -> str:
    """Return the hash of the checkout's HEAD."""
    return run_command("git", "rev-parse", "HEAD", cwd=ROOT)


def build_git_url(commit: str) -> str:
    """Return the requirement that installs `commit` from the checkout."""
    return f"git+{ROOT.as_uri()}@{commit}"


def _install_zip(installation: Installation, packages: Packages) -> str:
    with ZipFile(packages.zip) as archive:
        archive.extractall(installation.config / INTEGRATION.relative_to(ROOT))
        return f"{len(archive.namelist())} files"


def _install_wheel(installation: Installation, packages: Packages) -> str:
    installation.install(packages.wheel)
    return packages.wheel.name


def _install_from_git(installation: Installation, _: Packages) -> str:
    commit = get_head_commit()
    installation.install(build_git_url(commit))
    return f"commit {commit[:7]}"


def _install_from_marketplace(installation: Installation, packages: Packages) -> str:
    # Run outside the checkout, whose custom_components would shadow the installed one.
    script = Path(__file__).with_name("marketplace.py")
    return run_command(
        installation.python, "-I", script, ROOT, packages.zip, cwd=installation.config
    )


METHODS: dict[str, Callable[[Installation, Packages], str]] = {
    "zip": _install_zip,
    "wheel": _install_wheel,
    "git": _install_from_git,
    "marketplace": _install_from_marketplace,
}
