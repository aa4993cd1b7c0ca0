"""Builds the zip and the wheel reproducibly."""

from calendar import timegm
from collections.abc import Mapping
import json
from pathlib import Path
import re
import shutil
import stat
import sys
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from tools.commands import run_uv
from tools.errors import ToolError

from .sources import HACS, INTEGRATION, ROOT

# The earliest timestamp that the zip format can store.
_EPOCH = (1980, 1, 1, 0, 0, 0)
_PREFIX = f"{INTEGRATION.relative_to(ROOT).as_posix()}/"
_LIBRARY_PREFIX = "mbuslib/"


def build_zip(files: Mapping[str, bytes], output_directory: Path) -> Path:
    """Write `files` as the HACS zip in `output_directory`, and return its path."""
    path = output_directory / str(HACS["filename"])
    # The MIT license requires its text in every copy.
    members = {"LICENSE": (ROOT / "LICENSE").read_bytes(), **files}
    with ZipFile(path, "w") as archive:
        for name, content in members.items():
            info = ZipInfo(name, _EPOCH)
            info.external_attr = (stat.S_IFREG | 0o644) << 16
            archive.writestr(info, content, ZIP_DEFLATED)
    return path


def build_wheel(files: Mapping[str, bytes], output_directory: Path) -> Path:
    """Write `files` as a wheel in `output_directory`, and return its path.

    The build runs in a staging directory, which has the release's version and no stale
    build output.
    """
    sources = {_PREFIX + name: content for name, content in files.items()}
    library_names = {name for name in files if name.startswith(_LIBRARY_PREFIX)}
    expected_names = sources.keys() | library_names
    with TemporaryDirectory() as temporary_directory:
        staging_directory = Path(temporary_directory)
        for name, content in (_build_project_files(files) | sources).items():
            (staging_directory / name).parent.mkdir(parents=True, exist_ok=True)
            (staging_directory / name).write_bytes(content)
            (staging_directory / name).chmod(0o644)
        run_uv(
            *("build", "--wheel", "--no-build-isolation", "--python", sys.executable),
            staging_directory,
            SOURCE_DATE_EPOCH=str(timegm(_EPOCH)),
        )
        (wheel_path,) = staging_directory.glob("dist/*.whl")
        with ZipFile(wheel_path) as wheel:
            actual_names = {
                name for name in wheel.namelist() if ".dist-info/" not in name
            }
        if mismatches := sorted(actual_names ^ expected_names):
            raise ToolError(
                f"Missing or unexpected in the wheel: {', '.join(mismatches)}. "
                "Check the setuptools tables of pyproject.toml."
            )
        # A release uploads all of `output_directory`, so remove other versions.
        for old_wheel in output_directory.glob(
            f"{wheel_path.name.partition('-')[0]}-*.whl"
        ):
            old_wheel.unlink()
        return Path(shutil.copyfile(wheel_path, output_directory / wheel_path.name))


def _build_project_files(files: Mapping[str, bytes]) -> dict[str, bytes]:
    version = json.loads(files["manifest.json"])["version"]
    project = re.sub(
        r'(?m)^version = ".*"$',
        f'version = "{version}"',
        (ROOT / "pyproject.toml").read_text(encoding="utf-8"),
        count=1,
    )
    copied_files = {
        name: (ROOT / name).read_bytes() for name in ("LICENSE", "README.md")
    }
    return copied_files | {"pyproject.toml": project.encode()}
