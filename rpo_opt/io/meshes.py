"""Read the triangles of an STL, OBJ, PLY or glTF file. Callers put the file's name in front of the errors."""

import io
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise, permutations
from pathlib import Path
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, optional, printable
from rpo_opt.io.text import MEGABYTE, as_text, read_bytes

FORMATS = (".stl", ".obj", ".ply", ".gltf", ".glb")
MAX_BYTES = 60 * MEGABYTE
MAX_TRIANGLES = 500_000
# A polygon with more corners than this is taken to be convex, since the check grows with their cube.
MOST_CORNERS = 128
# A binary STL is a header that ends in the count of triangles, and then a record for each.
_STL_HEADER, _STL_RECORD = 84, 50
_AGAIN = "Export it again."


def read_triangles(path: Path) -> Floats:
    """The corners (count, 3, 3) of the triangles that have an area, in the file's own unit and axes."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"cannot read this format. Export the mesh as {' or '.join(FORMATS)}.")
    raw = read_bytes(path, MAX_BYTES)
    if not raw.strip():
        raise InputError("the file is empty.")
    triangles = _obj_triangles(raw) if suffix == ".obj" else _by_trimesh(raw, path)
    if not np.isfinite(triangles).all():
        raise InputError(f"a vertex is not a finite number. {_AGAIN}")
    triangles = triangles[np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1)).any(axis=1)]
    if not len(triangles):
        raise InputError("the file holds no triangles. Export a surface, not points or lines.")
    return triangles


def _by_trimesh(raw: bytes, path: Path) -> Floats:
    trimesh, kind = optional("trimesh", "mesh", "a survey"), path.suffix.lower()[1:]
    raw = _checked_stl(raw) if kind == "stl" else raw
    if packed := re.search(rb"KHR_draco_mesh_compression|EXT_meshopt_compression", raw):
        raise InputError(f"the mesh is packed by {packed[0].decode()}. Export it without compression.")
    faces = (
        re.search(rb"element face +(\d{1,18})", raw.partition(b"end_header")[0]) if kind == "ply" else None
    )
    _check_count(promised := int(faces[1]) if faces else 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            beside = trimesh.resolvers.FilePathResolver(str(path))
            triangles = _placed(
                trimesh.load(io.BytesIO(raw), kind, beside, "scene", process=False, skip_materials=True)
            )
    except InputError:
        raise
    except Exception as error:  # Each of trimesh's readers fails in its own ways.
        reason = printable(" ".join(f"{type(error).__name__}: {error}".split())[:200])
        raise InputError(f"damaged, or no .{kind} file ({reason}). {_AGAIN}") from None
    if len(triangles) < promised:
        raise InputError(f"cut short: it holds fewer than its {promised:,} faces. {_AGAIN}")
    return triangles


def _placed(scene: Any) -> Floats:
    """Every part's triangles, where the scene puts it. A part may be used many times."""
    nodes = (scene.graph[node] for node in scene.graph.nodes_geometry)
    parts = [(pose, part) for pose, name in nodes if len(getattr(part := scene.geometry[name], "faces", ()))]
    _check_count(sum(len(part.faces) for _, part in parts))
    placed = [(part.vertices @ pose[:3, :3].T + pose[:3, 3])[part.faces] for pose, part in parts]
    return np.asarray(np.concatenate([np.empty((0, 3, 3)), *placed]))


def _checked_stl(raw: bytes) -> bytes:
    """trimesh takes a binary STL of the wrong length for text, and finds nothing in it."""
    count = int.from_bytes(raw[_STL_HEADER - 4 : _STL_HEADER], "little")
    size = _STL_HEADER + _STL_RECORD * count
    # Some programs pad the file, though by less than a record.
    if size <= len(raw) < size + _STL_RECORD:
        return raw[:size]
    if b"\0" in raw[:_STL_HEADER] and not raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError(f"damaged: {len(raw):,} bytes cannot hold just its {count:,} triangles. {_AGAIN}")
    text = as_text(raw).lower()
    if "endsolid" not in text[max(text.rfind("vertex"), 0) :]:
        raise InputError(f'cut short, or no STL file: it does not end in "endsolid". {_AGAIN}')
    return text.encode("ascii", "replace")


def _obj_triangles(raw: bytes) -> Floats:
    """Read here, since trimesh passes over faults in silence, and fans out polygons that are not convex."""
    vertices, faces = list[tuple[float, ...]](), list[list[int]]()
    for number, line in enumerate(as_text(raw).replace("\\\n", " ").split("\n"), 1):
        word, *cells = line.partition("#")[0].split() or [""]
        try:
            if word in ("v", "f") and len(cells) < 3:
                raise ValueError
            if word == "v":
                vertices.append(tuple(map(float, cells[:3])))
            elif word == "f":
                # Indices count from 1, or if negative back from the latest vertex.
                indices = (int(cell.partition("/")[0]) for cell in cells)
                faces.append([index - 1 if index >= 0 else len(vertices) + index for index in indices])
        except ValueError:
            raise InputError(f"line {number} is damaged: {printable(line[:60])}. {_AGAIN}") from None
        _check_count(len(faces))
    _check_count(sum(len(face) - 2 for face in faces))
    if not all(0 <= index < len(vertices) for face in faces for index in face):
        raise InputError(f"damaged: a face uses a vertex that the file lacks. {_AGAIN}")
    points = np.array(vertices).reshape(-1, 3)
    corners = [triangle for face in faces for triangle in _split(face, vertices)]
    return np.take(points, np.array(corners, dtype=int).reshape(-1, 3), axis=0)


def _split(face: list[int], vertices: Sequence[tuple[float, ...]]) -> list[list[int]]:
    """A polygon's triangles, by cutting off one corner after another that holds no other vertex."""
    if len(face) == 3:
        return [face]
    ring = [vertices[index] for index in face]
    sides = list(pairwise([*ring, ring[0]]))
    # The polygon is judged in the plane of two axes on which its shadow is largest, turning left.
    u, v = max(
        permutations(range(3), 2),
        key=lambda on: sum(p[on[0]] * q[on[1]] - p[on[1]] * q[on[0]] for p, q in sides),
    )

    def turn(*indices: int) -> float:
        p, q, r = (vertices[index] for index in indices)
        return (q[u] - p[u]) * (r[v] - p[v]) - (q[v] - p[v]) * (r[u] - p[u])

    def is_ear(a: int, b: int, c: int) -> bool:
        others = (each for each in face if each not in (a, b, c))
        inside = (min(turn(a, b, each), turn(b, c, each), turn(c, a, each)) >= 0 for each in others)
        return turn(a, b, c) > 0 and not any(inside)

    triangles, face = [], face.copy()
    while 3 < len(face) <= MOST_CORNERS:
        at = next((at for at in range(len(face)) if is_ear(face[at - 2], face[at - 1], face[at])), 0)
        triangles.append([face[at - 2], face[at - 1], face[at]])
        del face[at - 1]
    return triangles + [[face[0], *pair] for pair in pairwise(face[1:])]


def _check_count(triangles: int) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(f"more than the limit of {MAX_TRIANGLES:,} triangles. Simplify the mesh.")
