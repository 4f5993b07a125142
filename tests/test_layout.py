import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import monotone as mt

PACKAGE = Path(mt.__file__).parent
LAYERS = [
    {"errors", "arrays", "inheritance", "spaces", "linear"},
    {"sets", "functions"},
    {"operators"},
    {"certificates", "bounds"},
    {"strategies"},
    {"solvers"},
    {"problems"},
    {"testing"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_to_earlier_layers_only():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LEVEL[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for module in imports_of(path):
            if module.split(".")[0] == "monotone":
                assert LEVEL[module.split(".")[1]] <= own, f"{path} imports {module}"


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
