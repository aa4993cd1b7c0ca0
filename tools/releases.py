"""Extracts the integration from an earlier commit."""

from pathlib import Path
import shutil

from tools.commands import run_command
from tools.errors import ToolError

ROOT = Path(__file__).parents[1]
_INTEGRATION = "custom_components/mbus"


def extract_integration(commit: str | None, directory: Path) -> Path:
    """Extract `commit` below `directory`; return its path. None is the checkout."""
    if commit is None:
        return ROOT / _INTEGRATION
    try:
        run_command("git", "cat-file", "-e", f"{commit}^{{commit}}", cwd=ROOT)
    except ToolError as error:
        raise ToolError(
            f"This clone lacks the commit {commit}. If the clone is shallow, "
            f"run `git fetch --unshallow`.\n{error}"
        ) from error
    archive = directory / f"{commit}.tar"
    run_command("git", "archive", "--output", archive, commit, _INTEGRATION, cwd=ROOT)
    shutil.unpack_archive(archive, directory / commit)
    return directory / commit / _INTEGRATION
