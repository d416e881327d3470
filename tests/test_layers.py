"""Imports point down the layers, and never round in a circle: not even inside a function."""

import ast
import re
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the top. Those on one line may use each other, in one direction.
PACKAGE = """__main__
    cli _experiments _saved _tabular io
    estimators
    _solve
    _cluster
    methods executors
    _run
    _result
    _problem
    losses penalties constraints
    theory
    _blocks _functions
    _inputs _storage _blas _launch _core
    _spec"""
# The executors are below losses and penalties, because they must know nothing of them.
CORE = """lib
    auto svm method inertial factorization shard
    problem constraint run
    loss
    certificate
    penalty matrix cholesky
    executor
    team link
    kernels blocks
    memory delays param
    error pieces real rng"""
BINDINGS = "lib \n solve files \n read \n error"


def package_imports():
    """For each module, those of the package that it imports. Names are tuples."""
    package = ROOT / "pyasync"
    paths = {path.relative_to(package).with_suffix(""): path for path in package.rglob("*.py*")}
    modules = {
        tuple(part for part in name.parts if part != "__init__"): path
        for name, path in paths.items()
        if path.suffix in (".py", ".pyi")
    }
    front = ast.parse(modules.pop(()).read_text())
    # The front page only passes names on, so each counts as imported from its home.
    homes = {name[-1]: name[1:] for name in imported_names(front)}
    found = {}
    for module, path in modules.items():
        names = [name[1:] for name in imported_names(ast.parse(path.read_text()))]
        names = [homes.get(name[0], name) if len(name) == 1 else name for name in names]
        found[module] = {name if name in modules else name[:-1] for name in names} - {()}
    return found


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (tuple((prefix + alias.name).split(".")) for alias in node.names)
            yield from (name for name in names if name[0] == "pyasync")


def rust_imports(crate):
    """For each file of the crate in a folder, the files whose items it names, outside of tests.

    A name that a file only passes on counts as imported from the file that defines it.
    """
    source = crate / "src"
    paths = {path.relative_to(source).with_suffix(""): path for path in source.rglob("*.rs")}
    texts = {
        tuple(part for part in name.parts if part != "mod"): rust_code(path)
        for name, path in paths.items()
        if name.name != "tests"
    }
    scopes = {module: dict(used_paths(text)) for module, text in texts.items()}

    def home(module, path):
        """The file that defines what `path` names in `module`; None if it is another crate's."""
        first, rest = path[0], path[1:]
        child = (first,) if module == ("lib",) else (*module, first)
        passed_on = scopes[module].get(first, (first,))
        if first in ("crate", "super", "self"):
            inner = {"crate": (), "super": module[:-1], "self": module}[first] or ("lib",)
        # A function may share its name with a module. Only the module can begin a longer path.
        elif child in texts and (rest or first not in scopes[module]):
            inner = child
        elif passed_on != (first,):
            return home(module, (*passed_on, *rest))
        else:
            return module if defines(texts[module], first) else None
        return home(inner, rest) if rest and rest != ("*",) else inner

    found = {}
    for module, text in texts.items():
        private = re.sub(r"\bpub(\([\w: ]+\))? use [^;]+;", "", text)
        code = re.sub(r"\buse [^;]+;|\bmod \w+;", "", text)
        named = [path for _, path in used_paths(private)]
        named += [tuple(path.split("::")) for path in re.findall(r"(?<!:)\b\w+(?:::\w+)+", code)]
        named += [(name,) for name in scopes[module].keys() & set(re.findall(r"\w+", code))]
        found[module] = {home(module, path) for path in named} - {module, None}
    return found


def rust_code(path):
    """The text of a file, without its comments and without the tests that end it."""
    text = re.sub(r"//.*", "", path.read_text())
    text = re.split(r"^#\[cfg\(test\)\]\nmod tests \{|^#\[test\]", text, flags=re.MULTILINE)[0]
    # In a module that is written inside a file, `super` is that same file.
    inline = re.compile(r"^( *)(pub )?mod \w+ \{$.*?^\1\}", flags=re.MULTILINE | re.DOTALL)
    return inline.sub(lambda found: re.sub(r"use super::(?!super)[^;]+;", "", found[0]), text)


def defines(text, name):
    kinds = "fn|struct|enum|trait|type|const|static|mod"
    return re.search(rf"\b({kinds}) {name}\b", text) is not None


def used_paths(text):
    """Each name that a `use` brings into scope, with the path that it stands for."""
    for tree in re.findall(r"\buse ([^;]+);", text):
        assert tree.count("{") <= 1, f"the braces of a `use` must not be nested: {tree}"
        start, _, group = tree.rstrip("}").partition("{")
        for end in re.findall(r"[^,\s][^,]*", group) or [""]:
            path, _, alias = (start + end).strip().partition(" as ")
            parts = tuple(path.removesuffix("::self").split("::"))
            yield alias or parts[-1], parts


def check_for_circles(imports):
    """Raises `CycleError` if files import each other in a circle, or folders at any depth do."""
    for depth in range(1, max(map(len, imports)) + 1):
        # Files that are nested deeper count as the folder that holds them.
        graph = {}
        for module, uses in imports.items():
            own = module[:depth]
            graph.setdefault(own, set()).update({used[:depth] for used in uses} - {own})
        TopologicalSorter(graph).prepare()


each_side = pytest.mark.parametrize(
    ("imports", "layers"),
    [
        (package_imports, PACKAGE),
        (partial(rust_imports, ROOT / "rust/bindings"), BINDINGS),
        (partial(rust_imports, ROOT / "rust/core"), CORE),
    ],
    ids=["package", "bindings", "core"],
)


@each_side
def test_imports_point_down(imports, layers):
    depth = {name: at for at, line in enumerate(layers.splitlines()) for name in line.split()}
    graph = imports()
    pairs = [(module, used) for module, uses in graph.items() for used in uses]
    assert {module[0] for module in graph} == set(depth)
    # Or else imports were overlooked. Only these two name nothing by `crate::`.
    assert set(depth) - {module[0] for pair in pairs for module in pair} <= {"lib", "files"}
    assert [(module, used) for module, used in pairs if depth[used[0]] < depth[module[0]]] == []


def test_imports_point_down_within_the_estimators():
    layers = "_selection \n _regression _classification _nmf \n _inference \n _base \n _fitting"
    depth = {name: at for at, line in enumerate(layers.splitlines()) for name in line.split()}
    pairs = [
        (module[1], used[1])
        for module, uses in package_imports().items()
        for used in uses
        if module[0] == used[0] == "estimators" and len(module) > 1
    ]
    assert {package for package, _ in pairs} == set(depth)
    assert [(a, b) for a, b in pairs if a != b and depth[b] <= depth[a]] == []


@each_side
def test_no_files_or_folders_import_each_other_in_a_circle(imports, layers):
    check_for_circles(imports())


@pytest.mark.parametrize(
    ("file", "line"),
    [
        pytest.param("low/base.rs", "use crate::high::Top;", id="a use"),
        pytest.param("low/base.rs", "fn make() -> crate::high::Top {}", id="a path in code"),
        pytest.param("low/base.rs", "use crate::{Top as Other};", id="a name that is passed on"),
        pytest.param("low/base.rs", "use super::Middle;", id="a child and its mod.rs"),
        pytest.param("low/apart.rs", "use crate::Top;", id="folders, but no files"),
    ],
)
def test_a_planted_circle_is_found(tmp_path, file, line):
    files = {
        "lib.rs": "mod high; mod low; pub use high::Top;",
        "high.rs": "use crate::low::Middle; pub struct Top(Middle);",
        "low/mod.rs": "mod apart; mod base; pub struct Middle(base::Base);",
        "low/base.rs": "pub struct Base;",
        "low/apart.rs": "",
    }
    (tmp_path / "src/low").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "src" / name).write_text(text)
    check_for_circles(rust_imports(tmp_path))

    (tmp_path / "src" / file).write_text(f"{line}\n{files[file]}")
    with pytest.raises(CycleError):
        check_for_circles(rust_imports(tmp_path))
