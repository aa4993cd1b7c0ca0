"""Running other programs."""

import os
from pathlib import Path
import subprocess

from tools.errors import ToolError


def run_command(*command: str | Path, cwd: Path | None = None, **variables: str) -> str:
    """Run `command` in `cwd` with the environment `variables`; return its stdout."""
    name = Path(command[0]).name
    try:
        process = subprocess.run(
            command,
            capture_output=True,
            text=True,
            cwd=cwd,
            env=os.environ | variables,
            # A wheel records the modes of the files that its build creates.
            umask=0o022,
        )
    except OSError as error:
        raise ToolError(f"Cannot run {name}: {error.strerror}.") from error
    if process.returncode:
        raise ToolError(f"{name} failed:\n{process.stderr.strip()}")
    return process.stdout.strip()


def run_uv(*arguments: str | Path, **variables: str) -> str:
    """Run uv with `arguments` and the environment `variables`; return its stdout."""
    return run_command(
        os.environ.get("UV", "uv"), "--quiet", *arguments, cwd=None, **variables
    )
