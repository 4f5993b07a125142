import ast
import collections
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import monotone as mt

PACKAGE = Path(mt.__file__).parent
LAYERS = [
    {
        "errors",
        "arrays",
        "caching",
        "inheritance",
        "labels",
        "printing",
        "triples",
        "spaces",
        "linear",
    },
    {"enclosures"},
    {"graphs"},
    {"atoms"},
    {"checker"},
    {"sets"},
    {"functions"},
    {"operators"},
    {"form"},
    {"certificates", "steps", "bounds"},
    {"strategies"},
    {"solvers"},
    {"problems"},
    {"derivatives"},
    {"testing"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def nodes_of(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports_of(path):
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom):
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (module if module in MODULES else node.module for module in modules)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {name: set(imports_of(path)) & MODULES.keys() for name, path in MODULES.items()}


def package_of(module):
    return module.split(".")[1]


def test_imports_point_to_earlier_layers_only():
    for name, imported in IMPORTS.items():
        for other in imported:
            assert LEVEL[package_of(other)] <= LEVEL[package_of(name)], f"{name} imports {other}"


def test_there_are_no_import_circles():
    # Arithmetic, as in A + B, has to name the subclasses that it makes.
    bases = {f"monotone.{package}.base": set() for package in ("sets", "functions", "operators")}
    graphlib.TopologicalSorter(IMPORTS | bases).prepare()


def test_the_checker_stands_apart_from_all_that_serves_speed():
    own = {"checker", "graphs", "enclosures"}
    reached = {name for name in MODULES if package_of(name) in own}
    while new := set().union(*(IMPORTS[name] for name in reached)) - reached:
        reached |= new
    assert {name.removeprefix("monotone.") for name in reached if package_of(name) not in own} == {
        *("arrays", "errors", "spaces", "triples", "atoms.base", "atoms.pieces", "atoms.terms"),
        *("caching", "labels", "printing"),
        *("linear.base", "linear.blocks", "linear.differences", "linear.distributed"),
        *("linear.lanczos", "linear.low_rank", "linear.matrix", "linear.structured"),
    }


def test_no_package_uses_the_underscore_members_of_another():
    defined, used = collections.defaultdict(set), collections.defaultdict(set)
    for name, path in MODULES.items():
        package = package_of(name)
        for node in nodes_of(path):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute):
                is_own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
                (defined if is_own else used)[package].add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                assert not any(alias.name.startswith("_") for alias in node.names), name
    for package, names in used.items():
        private = {name for name in names if re.fullmatch("_[a-z].*[^_]", name)}
        assert private - {"_replace"} <= defined[package], package


def test_only_three_packages_are_imported_outright():
    packages = {name.split(".")[0] for path in PACKAGE.rglob("*.py") for name in imports_of(path)}
    assert packages - set(sys.stdlib_module_names) == {"monotone", "numpy", "scipy", "attrs"}


def test_a_solve_loads_no_extra_and_prints_nothing():
    code = (
        "import sys, monotone as mt; assert mt.solve(mt.MatrixGame([[1, 0], [0, 2]])).success\n"
        "extras = {'matplotlib', 'tqdm', 'jax', 'dask', 'pandas', 'pylops', 'pyproximal'}\n"
        "sys.exit(bool(extras & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("module", "use"),
    [
        ("matplotlib.pyplot", lambda game: mt.solve(game).plot()),
        ("tqdm.auto", lambda game: mt.solve(game, progress=True)),
        ("jax", lambda _: mt.LipschitzMap.from_jax(abs)),
    ],
)
def test_a_missing_extra_gives_its_install_command(monkeypatch, module, use):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        use(mt.MatrixGame([[1.0]]))


def test_every_public_name_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    for name in mt.__all__:
        assert getattr(mt, name).__doc__
        assert re.search(rf":: (monotone\.)?{name}\b", manual), name
