"""Time and memory of the text readers at two sizes, and Matrix Market beside SciPy's reader.

Run: python examples/benchmarks/readers.py [--entries 1000000] [--formats NAME ...]
The larger size is ten times the given one. At the default it needs 0.5 GB of temporary disk.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import control_krylov as ck

PER_COLUMN = 10


def banded(entries: int) -> Iterator[tuple[int, int, float]]:
    """Yield the entries of a square matrix with a cyclic band, column by column, from 1."""
    n, rng = entries // PER_COLUMN, np.random.default_rng(0)
    for column in range(n):
        for offset, value in enumerate(rng.normal(size=PER_COLUMN).tolist()):
            yield (column + offset) % n + 1, column + 1, value


def matrix_market(entries: int) -> Iterator[str]:
    """Yield the coordinate form."""
    n = entries // PER_COLUMN
    yield f"%%MatrixMarket matrix coordinate real general\n{n} {n} {entries}\n"
    yield from (f"{i} {j} {value:.16e}\n" for i, j, value in banded(entries))


def matrix_market_array(entries: int) -> Iterator[str]:
    """Yield the array form."""
    yield f"%%MatrixMarket matrix array real general\n{entries // PER_COLUMN} {PER_COLUMN}\n"
    yield from (f"{value:.16e}\n" for *_, value in banded(entries))


def harwell_boeing(entries: int) -> Iterator[str]:
    """Yield one number per line, with Fortran's exponents, as ANSYS does."""
    n = entries // PER_COLUMN
    yield f"Banded\n{n + 1 + 2 * entries:14}{n + 1:14}{entries:14}{entries:14}{0:14}\n"
    yield f"RUA{n:25}{n:14}{entries:14}{0:14}\n(I14)           (I14)           (D25.15)\n"
    yield from (f"{start:14}\n" for start in range(1, entries + 2, PER_COLUMN))
    yield from (f"{i:14}\n" for i, *_ in banded(entries))
    yield from (f"{value:25.15E}\n".replace("E", "D") for *_, value in banded(entries))


def abaqus_coordinates(entries: int) -> Iterator[str]:
    """Yield row, column and value."""
    return (f"{i} {j} {value: .15e}\n" for i, j, value in banded(entries))


def abaqus_labelled(entries: int) -> Iterator[str]:
    """Yield node, DOF, node, DOF and value."""
    for i, j, value in banded(entries):
        yield f"{i // 3 + 1},{i % 3 + 1}, {j // 3 + 1},{j % 3 + 1}, {value: .15e}\n"


def csv(entries: int) -> Iterator[str]:
    """Yield a table."""
    for k, (*_, value) in enumerate(banded(entries), 1):
        yield f"{value!r}" + ("," if k % PER_COLUMN else "\n")


def csv_decimal_comma(entries: int) -> Iterator[str]:
    """Yield a table as a German spreadsheet saves it."""
    yield ";".join(f"Kraft {k}" for k in range(PER_COLUMN)) + "\r\n"
    spelling = str.maketrans({",": ";", ".": ",", "\n": "\r\n"})
    yield from (cell.translate(spelling) for cell in csv(entries))


WRITERS = [matrix_market, matrix_market_array, harwell_boeing, abaqus_coordinates]
WRITERS += [abaqus_labelled, csv, csv_decimal_comma]


def best_seconds(readers: list[Callable[[Path], Any]], path: Path, repeats: int) -> list[float]:
    """Return each reader's shortest time. They take turns, so that noise hits all alike."""
    seconds = np.zeros((repeats, len(readers)))
    for repeat, k in np.ndindex(seconds.shape):
        started = time.perf_counter()
        readers[k](path)
        seconds[repeat, k] = time.perf_counter() - started
    return seconds.min(axis=0).tolist()


def peak_megabytes(path: Path, entries: int) -> float:
    """Return the most memory that Python and NumPy hold while the file is read."""
    tracemalloc.start()
    matrix = ck.load_matrix(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if matrix.size < entries:
        raise RuntimeError(f"read {matrix.size} entries, not {entries}")
    return peak / 1e6


def main() -> None:
    """Print one line for each format and size."""
    names = [writer.__name__ for writer in WRITERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=10**6)
    parser.add_argument("--formats", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    print(f"{'format':20}{'entries':>10}{'seconds':>9}{'MB':>7}  growth (time, memory)  / mmread")
    for writer in (writer for writer in WRITERS if writer.__name__ in arguments.formats):
        has_peer, smaller = writer.__name__.startswith("matrix_market"), None
        for entries in (arguments.entries, 10 * arguments.entries):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "matrix.mtx")
                with path.open("w", newline="") as stream:
                    stream.writelines(writer(entries))
                readers = [ck.load_matrix, *[scipy.io.mmread] * has_peer]
                seconds, *peer = best_seconds(readers, path, 7 if has_peer else 2)
                memory = peak_megabytes(path, entries)
            growth = f"{seconds / smaller[0]:.1f}, {memory / smaller[1]:.1f}" if smaller else ""
            ratio = f"{seconds / peer[0]:.2f}" if peer else ""
            line = f"{writer.__name__:20}{entries:10}{seconds:9.2f}{memory:7.0f}"
            print(f"{line}{growth:>23}{ratio:>10}", flush=True)
            smaller = seconds, memory


if __name__ == "__main__":
    main()
