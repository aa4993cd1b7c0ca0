"""Builds the HACS zip and a wheel."""

from argparse import ArgumentParser
from pathlib import Path
import sys

from tools.errors import ToolError

from .archives import build_wheel, build_zip
from .sources import ROOT, ManifestOverrides, collect_files


def main() -> None:
    """Build the zip and the wheel, and print their paths."""
    parser = ArgumentParser(prog="scripts/package", description=__doc__)
    parser.add_argument(
        "--version", help="set the version from a version or tag, such as v1.2.0"
    )
    parser.add_argument(
        "--repository", help="set the manifest's URLs from OWNER/NAME or a GitHub URL"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=ROOT / "dist",
        metavar="DIRECTORY",
        help="output directory, relative to the checkout (default: dist)",
    )
    options = parser.parse_args()
    try:
        files = collect_files(ManifestOverrides(options.version, options.repository))
        options.output.mkdir(parents=True, exist_ok=True)
        for build_archive in (build_zip, build_wheel):
            print(build_archive(files, options.output))
    except (ToolError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
