"""The manual builds without warnings, and covers the public interface."""

import doctest
import runpy
import subprocess
import sys

import pytest
from sphinx.util.inventory import InventoryFile

from tests.plugin import DOCS
from tests.test_package import public_objects

OBJECTS = public_objects()


def test_it_builds_with_every_public_name(tmp_path):
    # The examples have tests of their own, which also check that they draw the figures.
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q", "-D", "run_examples=0"]
    build = subprocess.run([*command, DOCS, tmp_path], capture_output=True, text=True, timeout=600)
    assert build.returncode == 0, build.stderr
    with (tmp_path / "objects.inv").open("rb") as file:
        inventory = InventoryFile.load(file, "", lambda *parts: "/".join(parts))
    documented = {name for kind, names in inventory.items() if kind.startswith("py:") for name in names}
    assert not set(OBJECTS) - documented


@pytest.mark.parametrize("name", OBJECTS)
def test_every_function_and_class_has_an_example(name):
    assert doctest.DocTestParser().get_examples(OBJECTS[name].__doc__)


def test_figures_are_drawn_again_only_after_a_change(tmp_path):
    extension = runpy.run_path(str(DOCS / "_extensions" / "example_figures.py"))
    figures, script = tmp_path / "figures", tmp_path / "lines.py"

    def build(count):
        script.write_text("import matplotlib.pyplot as plt\n" + "plt.figure()\n" * count + "plt.show()\n")
        extension["update_figures"](tmp_path, figures)
        return {file.name: file.read_bytes() for file in figures.glob("*.png")}

    assert set(build(2)) == {"lines-1.png", "lines-2.png"}
    (figures / "lines-1.png").write_bytes(b"kept")
    assert build(2)["lines-1.png"] == b"kept"
    ((name, content),) = build(1).items()
    assert name == "lines-1.png"
    assert content.startswith(b"\x89PNG")
