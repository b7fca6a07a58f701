"""The notebooks, the code in the manual, and what importing the package loads."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import casadi_ddkpc as ddkpc
from casadi_ddkpc import plants, rig, studies

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set up or replace the environment that the tests themselves run in, or run for minutes.
NOT_RUN = ("make ", "python3 -m venv", "pip install")


def blocks(page):
    return re.findall(r"^```(\w*)([^\n]*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


# A busy machine misses a sample of a real-time experiment now and then, and reading its log says so.
@pytest.mark.filterwarnings("ignore:.*The time steps by:casadi_ddkpc.DDKPCWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_every_code_block_in_the_manual_runs(page, tmp_path, monkeypatch):
    """A page's blocks run in order in one folder. One that is titled with a file name is first written there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "scenarios").symlink_to(ROOT / "scenarios")
    namespace = {"__name__": "manual"}
    for language, title, code in blocks(page):
        assert language in ("python", "sh", "toml", "c"), f"a {language!r} block cannot be tested"
        if title:
            (tmp_path / title.split('"')[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            assert language == "sh", "give the block a title, and use that file in another block"
            script = "\n".join(line for line in code.splitlines() if not line.startswith(NOT_RUN))
            result = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
            assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_in_the_manual_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "entry",
    [ddkpc.Log, ddkpc.read_log, ddkpc.fit, ddkpc.design, ddkpc.Controller, studies.simulate],
    ids=lambda entry: entry.__name__,
)
def test_the_main_entry_points_have_examples_that_run(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(entry), {}, entry.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = [*ddkpc.__all__, *ddkpc.kernels.__all__, *plants.__all__, *studies.__all__, *rig.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_every_notebook_shows_plots_as_stored_and_runs(path, monkeypatch):
    def pictures():
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    monkeypatch.setenv("DDKPC_SHORT", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures()
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert pictures() == stored > 1


def test_importing_the_package_loads_nothing_heavy():
    heavy = {"matplotlib", "pandas", "pybullet", "scipy.signal"}
    code = f"import sys, casadi_ddkpc.cli.main; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
