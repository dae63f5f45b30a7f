"""Run notebooks and store their results: `python notebooks/refresh.py [NOTEBOOK ...]`, by default all."""

import base64
import io
import sys
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
# A stored picture is at most this many pixels wide, and has this many colours.
WIDTH, COLOURS = 1000, 128


def execute(notebook: NotebookNode, folder: Path) -> None:
    """Fill in the notebook's outputs, from a kernel that starts in the folder."""
    # With no folder of kernels to search, "python3" can only be the running interpreter.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook, km=manager, timeout=600, record_timing=False, resources={"metadata": {"path": str(folder)}}
    )
    client.execute(cleanup_kc=True)


def shrink(encoded: str) -> str:
    """A picture, or the last frame of an animation, as a small PNG. Both are in base 64."""
    with Image.open(io.BytesIO(base64.b64decode(encoded))) as original:
        original.seek(getattr(original, "n_frames", 1) - 1)
        picture = original.convert("RGB")
    picture.thumbnail((WIDTH, picture.height), Image.Resampling.LANCZOS)
    file = io.BytesIO()
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(file, "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def refresh(path: Path) -> None:
    """Run a notebook and write it back, with small pictures and nothing that describes this machine."""
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, path.parent)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for data in (output.data for output in cell.outputs if "data" in output):
                if picture := data.pop("image/gif", None) or data.get("image/png"):
                    data["image/png"] = shrink(picture)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        refresh(path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)
