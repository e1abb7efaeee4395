"""The rules that docs/development.md states of the source tree."""

import ast
import re
import shutil
import sys
import tomllib
from pathlib import Path

from support import ROOT, run


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "infocus_hw").rglob("*.py")}
    assert found - set(listed) == set()


SOURCES = {
    path: ast.parse(path.read_text("utf-8"))
    for top in ("infocus_hw", "emulator")
    for path in (ROOT / top).rglob("*.py")
}


def test_only_the_physics_turns_codes_into_weights():
    outside = (path for path in SOURCES if "physics" not in path.parts)
    assert [path.name for path in outside if re.search(r"shifter\.(at|weights)\b", path.read_text("utf-8"))] == []


def test_only_a_figure_imports_the_plots_from_below():
    def imports(node):
        found = (each for each in ast.walk(node) if isinstance(each, ast.ImportFrom))
        return {each for each in found if each.module.startswith("infocus_hw.plots")}

    for path, tree in SOURCES.items():
        if not {"cli", "plots", "emulator"} & set(path.relative_to(ROOT).parts):
            figures = (node for node in ast.walk(tree) if getattr(node, "name", "") == "figure")
            assert imports(tree) == set().union(*map(imports, figures)), path


def test_no_class_name_has_two_meanings():
    names = [node.name for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name in names if names.count(name) > 1] == []


def test_a_checkout_finds_its_own_profiles_and_templates(tmp_path):
    """As it must when Python is started in it, after a plain `pip install .`."""
    for name in ("infocus_hw", "device_profiles", "templates"):
        shutil.copytree(ROOT / name, name)
    Path("device_profiles/mine.toml").write_text('extends = "cn0566"')
    Path("templates/export/csv.j2").write_text("{{ profile.name }}")
    run(sys.executable, "-c", "from infocus_hw import *; export(design(load_profile('mine'), (0, 0, 2)), 'out', 'csv')")
    assert Path("out").read_text() == "mine"
