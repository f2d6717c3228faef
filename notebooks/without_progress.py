"""Take the progress line out of the saved notebooks. It has erased itself, but fills the files."""

from pathlib import Path

import nbformat

for path in Path(__file__).parent.glob("*.ipynb"):
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    for cell in (cell for cell in notebook.cells if "outputs" in cell):
        cell.outputs = [x for x in cell.outputs if not x.get("text", "").startswith("\r")]
    nbformat.write(notebook, path)
