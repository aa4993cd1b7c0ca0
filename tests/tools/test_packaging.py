"""The rules of hassfest and HACS, which run only on GitHub, and the zip."""

import ast
from importlib import metadata
import json
import os
from pathlib import Path
import re
import shutil
import subprocess
import sys
import tomllib
from zipfile import ZipFile

from awesomeversion import AwesomeVersion
import homeassistant
from homeassistant.const import __version__ as tested_version
from homeassistant.helpers import config_validation as cv, selector
from homeassistant.util.yaml import load_yaml_dict
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from PIL import Image, ImageChops
import pytest
import voluptuous as vol

from custom_components.mbus import PLATFORMS
from tools.errors import ToolError
from tools.package import icon
from tools.package.archives import build_zip
from tools.package.sources import (
    HACS,
    INTEGRATION,
    ROOT,
    ManifestOverrides,
    collect_files,
)

CORE = Path(homeassistant.__file__).parent
MANIFEST = json.loads((INTEGRATION / "manifest.json").read_text())
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = [Requirement(text) for text in MANIFEST["requirements"]]

KEY = vol.Match(r"[a-z0-9]+([_-][a-z0-9]+)*\Z")
HTTPS = vol.Match(r"https://(?!www\.home-assistant\.io)\S+\Z")
USB_ID = vol.Match(r"[0-9A-F]{4}\Z")
MDI = vol.Match(r"mdi:[a-z0-9-]+\Z")


def run_git(*arguments):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).split(
        "\n"
    )[:-1]


def load_core_pins():
    constraints = (CORE / "package_constraints.txt").read_text()
    pins = re.findall(r"(?m)^([\w.-]+)==([\w.]+)$", constraints)
    return {canonicalize_name(name): version for name, version in pins}


def list_external_imports(directory=INTEGRATION):
    """Yield the dotted name of each absolute import in `directory`."""
    for path in directory.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_manifest():
    vol.Schema(
        {
            vol.Required("domain"): INTEGRATION.name,
            vol.Required("name"): str,
            "after_dependencies": [str],
            "categories": [str],
            vol.Required("codeowners"): [vol.Match("@")],
            vol.Required("config_flow"): True,
            "connectivity": [vol.In(("mqtt", "network", "rf", "serial"))],
            "dependencies": [str],
            vol.Required("documentation"): HTTPS,
            vol.Required("integration_type"): "hub",
            vol.Required("iot_class"): "local_polling",
            vol.Required("issue_tracker"): HTTPS,
            "loggers": [str],
            "quality_scale": str,
            "requirements": [vol.Match(r"\S+\Z")],
            "usb": [
                {
                    vol.Required("vid"): USB_ID,
                    vol.Required("pid"): USB_ID,
                    vol.Required("description"): vol.Match(r"[^A-Z]+\Z"),
                }
            ],
            vol.Required("version"): str,
        }
    )(MANIFEST)
    keys = list(MANIFEST)
    assert keys == ["domain", "name", *sorted(keys[2:])]
    assert ManifestOverrides(MANIFEST["version"]).apply(MANIFEST) == MANIFEST
    assert not (CORE / "components" / MANIFEST["domain"]).exists()


def test_the_wheel_describes_the_same_release():
    assert PROJECT["version"] == MANIFEST["version"]
    # The library does not import numpy, so Home Assistant alone installs it.
    unshared = set(MANIFEST["requirements"]) - set(PROJECT["dependencies"])
    assert {Requirement(text).name for text in unshared} == {"numpy"}


def test_wheel_dependencies_accept_the_pins_of_core():
    pins = load_core_pins()
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
        assert {specifier.operator for specifier in requirement.specifier} == {">="}


def test_wheel_dependencies_are_the_imports_of_the_library():
    modules = {
        name.partition(".")[0]
        for name in list_external_imports(INTEGRATION / "mbuslib")
    }
    distributions = metadata.packages_distributions()
    imported = {
        canonicalize_name(distributions[module][0])
        for module in modules - sys.stdlib_module_names
    }
    declared = {
        canonicalize_name(Requirement(text).name) for text in PROJECT["dependencies"]
    }
    assert imported == declared
    tested = (ROOT / "requirements/library.txt").read_text().splitlines()
    assert declared <= set(map(canonicalize_name, tested))


def test_repository_url_is_only_in_the_manifest():
    """A release replaces it there, and would leave any other copy stale."""
    address = MANIFEST["documentation"].removeprefix("https://github.com/")
    found = run_git("grep", "--files-with-matches", "--fixed-strings", address)
    assert found == ["custom_components/mbus/manifest.json"]


def test_manifest_requirements_do_not_conflict_with_core():
    own = {
        canonicalize_name(Requirement(r).name)
        for r in metadata.requires("homeassistant")
    }
    pins = load_core_pins()
    for requirement in REQUIREMENTS:
        assert canonicalize_name(requirement.name) not in own
        if pin := pins.get(requirement.name):
            assert pin in requirement.specifier
            assert {specifier.operator for specifier in requirement.specifier} == {">="}


def test_imported_libraries_are_required():
    libraries = {name.partition(".")[0] for name in list_external_imports()}
    libraries -= {*sys.stdlib_module_names, "homeassistant", "voluptuous"}
    # Core's own, which a manifest must not list.
    libraries -= {"aiohttp", "charset_normalizer", "cryptography", "yaml", "yarl"}
    assert libraries == {requirement.name for requirement in REQUIREMENTS}


def test_imported_components_are_dependencies():
    declared = [*MANIFEST["dependencies"], *MANIFEST["after_dependencies"]]
    assert len(set(declared)) == len(declared)
    assert all((CORE / "components" / name).is_dir() for name in declared)
    imported = {
        name.split(".")[2]
        for name in list_external_imports()
        if name.startswith("homeassistant.components.")
    }
    # A component for which we have a platform is loaded before that platform.
    platforms = {path.stem for path in INTEGRATION.glob("*.py")}
    assert set(PLATFORMS) <= imported <= {*declared, *platforms}


def test_hacs_json():
    vol.Schema(
        {
            "name": MANIFEST["name"],
            "homeassistant": vol.Match(r"20\d\d\.\d+\.\d+\Z"),
            "zip_release": True,
            "filename": vol.Match(r"\w+\.zip\Z"),
        },
        required=True,
    )(HACS)
    assert AwesomeVersion(HACS["homeassistant"]) <= tested_version


def test_the_repository_holds_one_integration():
    manifest = "custom_components/mbus/manifest.json"
    assert run_git("ls-files", "*manifest.json") == [manifest]
    directories = {
        name.split("/")[1] for name in run_git("ls-files", "custom_components")
    }
    assert directories == {"mbus"}
    assert run_git("ls-files", "README.md")


def test_licence():
    licence = " ".join((ROOT / "LICENSE").read_text().split())
    assert licence.startswith(f"{PROJECT['license']} License Copyright")
    assert "Permission is hereby granted, free of charge" in licence
    assert 'THE SOFTWARE IS PROVIDED "AS IS"' in licence


def validate_text(value):
    """A translated text, as hassfest takes it."""
    cv.string_with_no_html(value)
    for pattern, fault in {
        r"\A\s|\s\Z": "space at an end",
        r"\[%": "reference, which works in core only",
        r"(?i)\w://|www\.": "URL",
        # The frontend reads an apostrophe before a brace as an escape.
        r"'[{}]": "quoted placeholder",
        r"\{(?![a-z_]+\})": "malformed placeholder",
    }.items():
        if re.search(pattern, value):
            raise vol.Invalid(fault)
    return value


def build_flow_schema(extra=None):
    form = {
        "description": validate_text,
        "data": {KEY: validate_text},
        "data_description": {KEY: validate_text},
    }
    step = form | {
        "title": validate_text,
        "submit": validate_text,
        "menu_options": {KEY: validate_text},
        "menu_option_descriptions": {KEY: validate_text},
        "sections": {KEY: form | {"name": validate_text}},
    }
    kinds = ("abort", "create_entry", "error", "progress")
    outcomes = {kind: {KEY: validate_text} for kind in kinds}
    return {vol.Required("step"): {KEY: step}} | outcomes | (extra or {})


TEXT_WITHOUT_PLACEHOLDERS = vol.All(validate_text, vol.Match(r"[^{]*\Z"))
NAMED = {
    vol.Required("name"): validate_text,
    vol.Required("description"): validate_text,
}
SUBENTRY = {
    vol.Required("entry_type"): validate_text,
    vol.Required("initiate_flow"): {
        vol.Required("user"): validate_text,
        "reconfigure": validate_text,
    },
}
ENTITY = {
    "name": validate_text,
    "state": {KEY: TEXT_WITHOUT_PLACEHOLDERS},
    "state_attributes": {
        KEY: {
            "name": TEXT_WITHOUT_PLACEHOLDERS,
            "state": {KEY: TEXT_WITHOUT_PLACEHOLDERS},
        }
    },
}
TRANSLATION = vol.Schema(
    {
        "config": build_flow_schema()
        | {"initiate_flow": {vol.Required("user"): validate_text}},
        "config_subentries": {cv.slug: build_flow_schema(SUBENTRY)},
        "options": build_flow_schema(),
        "issues": {
            KEY: vol.Any(
                {
                    vol.Required("title"): validate_text,
                    vol.Required("fix_flow"): build_flow_schema(),
                },
                {
                    vol.Required("title"): validate_text,
                    vol.Required("description"): validate_text,
                },
            )
        },
        "entity": {cv.slug: {KEY: ENTITY}},
        "exceptions": {cv.slug: {vol.Required("message"): validate_text}},
        "selector": {cv.slug: {"options": {KEY: validate_text}}},
        "services": {KEY: NAMED | {"fields": {KEY: NAMED}}},
    }
)


@pytest.mark.parametrize(
    "path", sorted(INTEGRATION.glob("translations/*")), ids=lambda path: path.name
)
def test_translation(path):
    TRANSLATION(json.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "message",
    [" a", "<b>a</b>", "[%key:a%]", "socket://host", "'{name}'", "d'{name}", "{a b}"],
)
def test_invalid_translation_texts(message):
    with pytest.raises(vol.Invalid):
        TRANSLATION({"exceptions": {"fault": {"message": message}}})


def test_services_yaml():
    field = {
        "required": bool,
        "default": object,
        "example": object,
        vol.Required("selector"): selector.validate_selector,
    }
    actions = load_yaml_dict(INTEGRATION / "services.yaml")
    # Names and descriptions belong in the translations.
    vol.Schema({cv.slug: {"fields": {cv.slug: field}}})(actions)
    for action in actions.values():
        for definition in action["fields"].values():
            if "default" in definition:
                selector.selector(definition["selector"])(definition["default"])


def test_icons_json():
    entity = {"default": MDI, "state": {KEY: MDI}}
    vol.Schema(
        {
            "entity": {vol.In(PLATFORMS): {KEY: entity}},
            "services": {cv.slug: {vol.Required("service"): MDI}},
        }
    )(json.loads((INTEGRATION / "icons.json").read_text()))


def test_brand():
    sizes = {}
    for path in (INTEGRATION / "brand").iterdir():
        with Image.open(path, formats=["PNG"]) as image:
            sizes[path.name] = image.size
            drawn = icon.draw_icon().resize(image.size, Image.Resampling.LANCZOS)
            # Versions of Pillow round a few edges differently.
            difference = ImageChops.difference(image, drawn).reduce(16)
            assert max(high for _, high in difference.getextrema()) < 8
    assert sizes == {"icon.png": (256, 256), "icon@2x.png": (512, 512)}


def test_zip_holds_the_integration_at_its_root(tmp_path):
    tracked = run_git(
        "ls-files", "--cached", "--others", "--exclude-standard", INTEGRATION
    )
    paths = [ROOT / name for name in tracked if (ROOT / name).exists()]
    expected = {path.relative_to(INTEGRATION).as_posix(): path for path in paths}
    expected["LICENSE"] = ROOT / "LICENSE"
    path = build_zip(collect_files(ManifestOverrides()), tmp_path)
    assert path.name == HACS["filename"]
    with ZipFile(path) as archive:
        assert sorted(archive.namelist()) == sorted(expected)
        assert all(archive.read(n) == expected[n].read_bytes() for n in expected)


def test_zip_ignores_stray_files_timestamps_and_modes(tmp_path):
    clean = build_zip(collect_files(ManifestOverrides()), tmp_path).read_bytes()
    copy = shutil.copytree(INTEGRATION, tmp_path / "mbus")
    for name in ("__pycache__/a.pyc", ".mypy_cache/a.json", "a.py~", "core/.#a.py"):
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).touch()
    os.utime(copy / "const.py", (1e9, 1e9))
    (copy / "const.py").chmod(0o700)
    assert (
        build_zip(collect_files(ManifestOverrides(), copy), tmp_path).read_bytes()
        == clean
    )


@pytest.mark.parametrize(
    "repository",
    ["some-one/m.bus", "https://github.com/some-one/m.bus.git"],
)
@pytest.mark.parametrize(
    ("tag", "version"), [("v1.20.3", "1.20.3"), ("2.0.0b1", "2.0.0b1")]
)
def test_manifest_overrides(repository, tag, version):
    manifest = json.loads(
        collect_files(ManifestOverrides(tag, repository))["manifest.json"]
    )
    assert list(manifest) == list(MANIFEST)
    assert manifest == MANIFEST | {
        "version": version,
        "documentation": "https://github.com/some-one/m.bus",
        "issue_tracker": "https://github.com/some-one/m.bus/issues",
    }
    assert json.loads((INTEGRATION / "manifest.json").read_text()) == MANIFEST


@pytest.mark.parametrize(
    "overrides",
    [
        *map(ManifestOverrides, ("", "main", "1.2", "1.02.3", "1.2.3-beta", "1.2.3\n")),
        *(
            ManifestOverrides(repository=r)
            for r in ("", "name", "https://example.org/a/b")
        ),
    ],
)
def test_invalid_manifest_overrides(overrides):
    with pytest.raises(ToolError):
        collect_files(overrides)


def test_workflows_run_scripts_that_exist():
    workflows = [path.read_text() for path in ROOT.glob(".github/workflows/*.yml")]
    scripts = set(re.findall(r"scripts/[\w-]+", "".join(workflows)))
    assert scripts >= {"scripts/test", "scripts/package"}
    assert all(os.access(ROOT / script, os.X_OK) for script in scripts)
