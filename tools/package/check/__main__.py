"""Checks each installation method, with Home Assistant and as a standalone tool."""

from argparse import ArgumentParser
import asyncio
from pathlib import Path
import shutil
import sys
from tempfile import mkdtemp

from tools.errors import ToolError

from ..archives import build_wheel, build_zip
from ..sources import HACS, ManifestOverrides, collect_files
from .command_line import check_tool_installations
from .installation import Installation, find_newest_release
from .methods import METHODS, Packages
from .smoke_test import run_smoke_test

_TOOL_METHOD = "tool"


def check_installations(
    versions: list[str], methods: list[str], directory: Path
) -> bool:
    """Check `methods` with `versions` in `directory`; return whether all passed."""
    files = collect_files(ManifestOverrides())
    packages = Packages(build_zip(files, directory), build_wheel(files, directory))
    outcomes = []
    if _TOOL_METHOD in methods:
        methods = [method for method in methods if method != _TOOL_METHOD]
        if not check_tool_installations(packages.wheel, directory / _TOOL_METHOD):
            outcomes.append("FAILED")
    for version in versions if methods else ():
        print(f"Installing Home Assistant {version}", file=sys.stderr)
        template = Installation.create(directory / version / "template", version)
        for method in methods:
            try:
                installation = template.copy(directory / version / method)
                installed = METHODS[method](installation, packages)
                outcome, text = (
                    "ok",
                    f"{installed}; {asyncio.run(run_smoke_test(installation))}",
                )
            except ToolError as error:
                outcome, text = "FAILED", str(error)
            outcomes.append(outcome)
            print(f"{version:<10} {method:<12} {outcome:<7} {text}", flush=True)
    return "FAILED" not in outcomes


def main() -> None:
    """Parse the arguments, run the checks, and exit with 1 if one fails."""
    parser = ArgumentParser(prog="scripts/check-install", description=__doc__)
    parser.add_argument(
        "--home-assistant",
        nargs="+",
        default=["oldest", "newest"],
        metavar="VERSION",
        help="versions, 'oldest' (from hacs.json) or 'newest' (default: those two)",
    )
    parser.add_argument(
        "--method",
        nargs="+",
        choices=[*METHODS, _TOOL_METHOD],
        default=[*METHODS, _TOOL_METHOD],
        help="default: all. git installs the last commit, the others the working tree; "
        "tool runs `uv tool install` with both, without Home Assistant",
    )
    parser.add_argument(
        "--keep", action="store_true", help="keep the installations even if all pass"
    )
    options = parser.parse_args()
    version_aliases = {
        "oldest": lambda: str(HACS["homeassistant"]),
        "newest": find_newest_release,
    }
    directory = Path(mkdtemp(prefix="mbus-install-"))
    passed, keep = False, options.keep
    try:
        versions = [
            version_aliases[v]() if v in version_aliases else v
            for v in options.home_assistant
        ]
        passed = check_installations(
            [*dict.fromkeys(versions)], [*dict.fromkeys(options.method)], directory
        )
        keep = keep or not passed
    except ToolError as error:
        print(error, file=sys.stderr)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
    finally:
        if keep:
            print(f"The installations and their logs are in {directory}.")
        else:
            shutil.rmtree(directory)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
