"""Abaqus matrices: lines of ``row column value``, or of ``node, dof, node, dof, value``."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._types import Array, Sparse
from . import numbers
from .source import Source
from .text import Block, Text
from .triangle import has_both_triangles, mirrored
from .variable import Variables, single

_INDEX, _NODE, _DOF = r"\+?0*[1-9]\d{0,9}", r"[-+]?[1-9]\d{0,9}", r"\+?[1-9]\d?"
_GAP = r"(?:\s*[,;]\s*|\s+)"
_LAYOUTS = {
    width: re.compile(rf"\s*{_GAP.join(labels)}{_GAP}([^\s,;]+)[\s,;]*$")
    for width, labels in {3: [_INDEX, _INDEX], 5: [_NODE, _DOF, _NODE, _DOF]}.items()
}
_PROGRAM_WRITTEN = re.compile(r"[-+]?\d?\.\d{6,}[eEdD]?[-+]\d+")
_SEPARATORS = bytes.maketrans(b",;", b"  ")
_LARGEST = 2**31 - 1
_DOFS_PER_NODE = 1000


def recognizes(source: Source, lines: list[str]) -> bool:
    """Tell whether the first lines list entries. Where they may also be a dense table, raise."""
    lines = [line for line in map(numbers.without_comment, lines) if line.strip(" \t,;")]
    if sum(map(_is_program_written, lines[:20])) > min(len(lines), 20) // 2:
        return True  # even if some lines are damaged
    lines = lines[bool(lines and re.search(r"[a-cf-z]", lines[0], re.I)) :]  # column names
    for pattern in _LAYOUTS.values():
        matches = [match for match in map(pattern.match, lines) if match]
        if len(matches) < max(len(lines), 2):
            continue
        labels = [tuple(re.findall(r"-?\d+", m.string[: m.start(1)])) for m in matches]
        half = len(labels[0]) // 2
        diagonal = {label[:half] for label in labels if label[:half] == label[half:]}
        used = {label[:half] for label in labels} | {label[half:] for label in labels}
        fractions = sum(bool(re.search(r"[.eEdD]", match[1])) for match in matches)
        if diagonal == used and len(set(labels)) == len(labels) and fractions and len(used) > 1:
            return True
        if 2 * len(diagonal) > len(used) > 2 or (fractions >= len(lines) - 1 > 2 and diagonal):
            raise source.error(
                "the lines may be sparse entries (row, column, value) or the rows of a dense "
                "table; read it with load_matrix and format='abaqus' or format='text'"
            )
    return False


def _is_program_written(line: str) -> bool:
    matches = (pattern.match(line) for pattern in _LAYOUTS.values())
    return any(match and _PROGRAM_WRITTEN.fullmatch(match[1]) for match in matches)


def read(source: Source, symmetric: bool | None = None) -> Variables:
    """Read the matrix as a COO array, with the label of each row."""
    table = _table(source)
    if table.shape[1] == 5:
        keys = (table[:, [0, 2]] * _DOFS_PER_NODE + table[:, [1, 3]]).astype(np.int64)
        labels = np.unique(keys)
        indices = np.searchsorted(labels, keys)
        dofs = np.column_stack(np.divmod(labels, _DOFS_PER_NODE))
        shape = (len(labels), len(labels))
    else:
        indices = table[:, :2].astype(np.int32) - 1
        dofs, shape = np.zeros((0, 2), int), tuple((indices.max(axis=0) + 1).tolist())
        shape = (max(shape), max(shape)) if symmetric else shape
    source.claim_matrix(shape, len(table))
    rows, columns = indices.T.astype(np.int32, order="C")
    matrix = sp.coo_array((table[:, -1].copy(), (rows, columns)), shape=shape)
    if symmetric is None and shape[0] == shape[1]:
        symmetric = _is_one_triangle(source, matrix, labelled=table.shape[1] == 5)
    return single(source, mirrored(source, matrix) if symmetric else matrix, dofs)


def _is_one_triangle(source: Source, matrix: Sparse, labelled: bool) -> bool:
    if labelled:
        return not has_both_triangles(matrix)
    if (matrix.row < matrix.col).any() != (matrix.row > matrix.col).any():
        raise source.error(
            "only one triangle is stored; read it with load_matrix and symmetric=True to mirror "
            "it, or symmetric=False if the matrix is triangular"
        )
    return False


def _table(source: Source) -> Array:
    tables: list[Array] = []
    for block in _entry_blocks(Text(source)):
        if not tables:
            width = 5 if len(block.data.split(b"\n")[0].split()) >= 5 else 3
        table, lines = numbers.rows(source, block, width)
        limits = [(1, _LARGEST)] if width == 3 else [(-_LARGEST, _LARGEST), (1, _DOFS_PER_NODE - 1)]
        for column, (low, high) in enumerate(limits * 2):
            numbers.check_indices(source, table[:, column], lines, low, high)
        tables.append(table)
    if not tables:
        raise source.error("the file has no entries")
    return np.concatenate(tables)


def _entry_blocks(text: Text) -> Iterator[Block]:
    """Yield the lines from the first entry on, with blanks for separators."""
    while (line := text.next_line()) is not None:
        line = numbers.without_comment(line)
        if re.match(r"\s*[-+.\d]", line):
            yield Block(text.line, line.encode().translate(_SEPARATORS) + b"\n")
            break
    for block in text.rest():
        yield Block(block.line, block.data.translate(_SEPARATORS))


def common_rows(dofs: list[Array]) -> Array:
    """Return the sorted union of several files' (node, DOF) labels."""
    return np.unique(np.concatenate(dofs), axis=0)


def spread(matrix: Sparse, dofs: Array, everything: Array) -> Sparse:
    """Insert the rows and columns of zeros that a file leaves out, such as DOFs with no mass."""
    weights = np.array([_DOFS_PER_NODE, 1])
    places = np.searchsorted(everything @ weights, dofs @ weights)
    size = len(everything)
    return sp.coo_array((matrix.data, (places[matrix.row], places[matrix.col])), shape=(size, size))
