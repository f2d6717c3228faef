"""The examples of the README, the manual and the notebooks run, and print what they show."""

import json
import re
from pathlib import Path

import pytest

import oscred

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LONG_PAGES = {
    *("index", "fitting", "basins", "resets", "descriptions", "memory", "waveforms"),
    *("bifurcations", "real-populations", "networks", "rhythms"),
}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.stem in LONG_PAGES), id=p.name) for p in PAGES],
)
def test_page(page, command, capsys):
    """Blocks with a title are files. A `text` block is the output of the block before it."""
    names, printed = {}, ""
    for language, title, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "console":
            printed = "".join(
                command(line.removeprefix("$ oscred ")).out for line in body.splitlines()
            )
        elif language == "text":
            assert re.fullmatch(re.escape(body).replace("…", ".*"), printed), printed
            if "NonlinearKuramoto fitted" in body:
                # On some processors this bound is rounded up, so the page has no digit of it.
                assert re.search(r"gamma .* to 0\.00(29\d|300)\)", printed), printed


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_notebook(notebook, monkeypatch):
    monkeypatch.setenv("OSCRED_QUICK", "1")
    cells = [
        cell for cell in json.loads(notebook.read_bytes())["cells"] if cell["cell_type"] == "code"
    ]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert all(output["output_type"] != "error" for output in outputs)
    code = "\n".join("".join(cell["source"]) for cell in cells)
    assert not re.search(r"\._[a-z]", code), "notebooks use the public API only"
    exec(compile(code, notebook.name, "exec"), {})


def test_the_map_of_the_paper_names_tests_that_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/paper.md").read_text(encoding="utf-8"))
    assert named and not [name for name in named if f"def {name}" not in tests]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(
        r"^::: oscred\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(listed) == set(oscred.__all__)
