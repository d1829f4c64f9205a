"""A Sphinx extension that runs examples/NAME.py and saves what it draws as figures/NAME-1.png, NAME-2.png, ….

A script runs again only after it, or the package, has changed. ``-D run_examples=0`` builds without figures.
"""

import contextlib
import hashlib
import io
import runpy
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from sphinx.util.display import progress_message

import control_kreiss

_DOTS_PER_INCH = 110


def update_figures(examples, figures):
    """Bring the folder ``figures`` up to date with the scripts in ``examples``."""
    figures.mkdir(exist_ok=True)
    modules = sorted(Path(control_kreiss.__file__).parent.rglob("*.py"))
    package = b"".join(module.read_bytes() for module in modules)
    for script in sorted(examples.glob("*.py")):
        digest = hashlib.sha256(package + script.read_bytes()).hexdigest()
        stamp = figures / f"{script.stem}.sha256"
        if not (stamp.exists() and stamp.read_text() == digest):
            stamp.unlink(missing_ok=True)
            with progress_message(f"running {script.name}"):
                _draw(script, figures)
            stamp.write_text(digest)


def _draw(script, figures):
    for old in figures.glob(f"{script.stem}-*.png"):
        old.unlink()
    plt.switch_backend("Agg")
    with mock.patch.object(plt, "show"), contextlib.redirect_stdout(io.StringIO()):
        runpy.run_path(str(script), run_name="__main__")
    for number in plt.get_fignums():
        plt.figure(number).savefig(figures / f"{script.stem}-{number}.png", dpi=_DOTS_PER_INCH)
    plt.close("all")


def _prepare(app):
    if app.config.run_examples:
        update_figures(Path(app.srcdir, "examples"), Path(app.srcdir, "figures"))
    else:
        app.config.suppress_warnings = [*app.config.suppress_warnings, "image.not_readable"]


def setup(app):
    app.add_config_value("run_examples", True, "env")
    app.connect("builder-inited", _prepare)
    return {"parallel_read_safe": True}
