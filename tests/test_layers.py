"""The import directions of the design, also under TYPE_CHECKING."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path
import sys

import pytest

ROOT = Path(__file__).parents[1]
MBUS = "custom_components.mbus"
LIBRARY = f"{MBUS}.mbuslib"
IO_MODULES = {"asyncio", "socket", "os", "pathlib", "sqlite3", "time"}
# Each may import those before it. The remaining files come last.
LAYERS = (
    *("mbuslib", "totals", "history", "const", "adapters", "core", "storage"),
    *("statistics", "energy.preferences", "registry", "issues", "sources"),
    *("importing", "coordinator", "billing", "energy", "actions", "flows", "entity"),
)
LIBRARY_LAYERS = (
    *("protocol", "decoding", "profiles", "transport"),
    *("master", "wireless", "cli"),
)
KNOWN_TO_HOME_ASSISTANT = {
    *("__init__", "config_flow", "const", "coordinator", "diagnostics", "entity"),
    *("backup", "repairs", "services", "websocket_api"),
    *("binary_sensor", "button", "select", "sensor"),
}


def parse_modules(package):
    """Yield the name, the package's name and the syntax tree of each module."""
    for path in (ROOT / package.replace(".", "/")).rglob("*.py"):
        parent = ".".join(path.relative_to(ROOT).parent.parts)
        name = parent if path.stem == "__init__" else f"{parent}.{path.stem}"
        yield name, parent, ast.parse(path.read_text())


def iter_imported_names(tree, parent):
    """Yield the module and the name of each import. `import x` has the name ""."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), parent)
            yield from ((base, alias.name) for alias in node.names)


def build_import_graph(modules):
    modules = list(modules)
    names = {name for name, _, _ in modules}
    assert names
    return {
        name: {
            f"{base}.{member}" if f"{base}.{member}" in names else base
            for base, member in iter_imported_names(tree, parent)
        }
        for name, parent, tree in modules
    }


def find_upward_imports(graph):
    def get_rank(module):
        name = module.removeprefix(f"{MBUS}.")
        ranks = (rank for rank, layer in enumerate(LAYERS) if name.startswith(layer))
        return next(ranks, len(LAYERS))

    return [
        (name, other)
        for name, imported in graph.items()
        for other in imported
        if other.startswith(MBUS) and get_rank(other) > get_rank(name)
    ]


def test_no_upward_import_and_no_cycle():
    graph = build_import_graph(parse_modules(MBUS))
    assert find_upward_imports(graph) == []
    TopologicalSorter(graph).prepare()


def test_import_under_type_checking_is_detected():
    manager, coordinator = f"{MBUS}.core.manager", f"{MBUS}.coordinator"
    hidden = "if TYPE_CHECKING:\n from .. import coordinator"
    graph = build_import_graph(
        [
            (manager, f"{MBUS}.core", ast.parse(hidden)),
            (coordinator, MBUS, ast.parse("from .core.manager import MeterManager")),
        ]
    )
    assert find_upward_imports(graph) == [(manager, coordinator)]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_library_packages_import_only_earlier_ones():
    ranks = {f"{LIBRARY}.{name}": rank for rank, name in enumerate(LIBRARY_LAYERS)}

    def get_rank(module):
        return ranks.get(".".join(module.split(".")[:4]))

    assert [
        (name, other)
        for name, imported in build_import_graph(parse_modules(LIBRARY)).items()
        for other in imported
        if None not in (get_rank(name), get_rank(other))
        and get_rank(other) > get_rank(name)
    ] == []


def test_library_is_used_only_through_its_public_interface():
    assert [
        (name, other)
        for name, imported in build_import_graph(parse_modules(MBUS)).items()
        for other in imported
        if other.startswith(f"{LIBRARY}.")
        and (not name.startswith(LIBRARY) or name.startswith(f"{LIBRARY}.cli"))
        and not other.startswith(f"{LIBRARY}.cli")
    ] == []


LIBRARY_REQUIREMENTS = ["charset_normalizer", "cryptography", "serialx", "yaml"]


@pytest.mark.parametrize(
    ("package", "allowed", "does_io"),
    [
        (LIBRARY, LIBRARY_REQUIREMENTS, True),
        (f"{LIBRARY}.protocol", [f"{LIBRARY}.errors", "cryptography"], False),
        (f"{MBUS}.totals", [LIBRARY], False),
        (f"{MBUS}.history", [LIBRARY, f"{MBUS}.totals", "numpy"], False),
        (f"{MBUS}.core", [MBUS], True),
        ("simulator", ["charset_normalizer", "cryptography"], True),
    ],
)
def test_lower_layers_import_no_home_assistant(package, allowed, does_io):
    standard = sys.stdlib_module_names - (set() if does_io else IO_MODULES)
    assert [
        name
        for imported in build_import_graph(parse_modules(package)).values()
        for name in imported
        if name.partition(".")[0] not in standard
        and not name.startswith((package, *allowed))
    ] == []


def test_core_imports_nothing_of_the_master():
    from custom_components.mbus import mbuslib

    origins = {
        getattr(getattr(mbuslib, member), "__module__", "")
        for _, parent, tree in parse_modules(f"{MBUS}.core")
        for base, member in iter_imported_names(tree, parent)
        if base == LIBRARY
    }
    assert f"{LIBRARY}.protocol.readout" in origins
    wired = (f"{LIBRARY}.master", f"{LIBRARY}.transport")
    assert [origin for origin in origins if origin.startswith(wired)] == []


@pytest.mark.parametrize(
    ("component", "package"), [("recorder", "statistics"), ("energy", "energy")]
)
def test_component_is_imported_by_one_package(component, package):
    assert {
        parent
        for _, parent, tree in parse_modules(MBUS)
        for base, member in iter_imported_names(tree, parent)
        if base.startswith("homeassistant.") and component in (*base.split("."), member)
    } == {f"{MBUS}.{package}"}


def test_top_level_has_only_names_that_home_assistant_knows():
    directory = ROOT / MBUS.replace(".", "/")
    assert {path.stem for path in directory.glob("*.py")} <= KNOWN_TO_HOME_ASSISTANT


def test_type_names_are_unique():
    names = Counter(
        node.name if isinstance(node, ast.ClassDef) else node.name.id
        for _, _, tree in parse_modules(MBUS)
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.TypeAlias)
    )
    assert [name for name, count in names.items() if count > 1] == []
