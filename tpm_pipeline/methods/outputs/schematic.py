"""A schematic layout of a graph, in which distance on the page follows distance through the graph.

It starts from classical scaling and improves on that by stress majorisation. Nothing in it is random.
Positions are complex numbers: the real part runs east, and the imaginary part north.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_MOST_ROUNDS = 200
# A round costs the square of the number of points, so a very large graph gets fewer rounds.
_MOST_PAIRS_IN_ALL_ROUNDS = 20_000_000
# The long axis runs to the north-east, as New Zealand's does, which also suits a squarish page.
_LONG_AXIS = np.exp(1j * np.radians(55))
_GAP_BETWEEN_PARTS = 1.5


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    count = len(distances)
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = eigh(-centred / 2, subset_by_index=[count - 2, count - 1])
    # An eigenvector's sign is arbitrary, so each is made to rise with the points' order.
    vectors *= np.where(np.arange(count) @ vectors < 0, -1, 1)
    return (vectors * np.sqrt(values.clip(0))) @ [1j, 1]


def _reduce_stress(positions: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Each round moves the points nearer to their distances in the graph, the short ones mattering most."""
    count = len(distances)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    # The constant fixes the centre, without which the matrix has no inverse.
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    wanted = weights * distances
    points = np.column_stack([positions.real, positions.imag])
    for _ in range(min(_MOST_ROUNDS, _MOST_PAIRS_IN_ALL_ROUNDS // count**2 + 1)):
        strength = wanted / cdist(points, points).clip(1e-9)
        # Each point is pushed away from every other: the sum of strength × (itself - the other).
        push = strength.sum(axis=1, keepdims=True) * points - strength @ points
        points = inverse @ push
    return points @ [1, 1j]


def _one_part(links: csr_array, is_northern: np.ndarray) -> np.ndarray:
    count = links.shape[0]
    if count == 1:
        return np.zeros(1, complex)
    distances = shortest_path(links, directed=False)
    # Two spurs from one site start at the same spot, and would stay there without a nudge.
    nudges = 0.05 * np.exp(1j * GOLDEN_ANGLE * np.arange(count))
    positions = _reduce_stress(_classical_scaling(distances) + nudges, distances)
    if positions.real[is_northern].sum() < -1e-6:
        positions = -positions
    return positions * _LONG_AXIS


def _side_by_side(parts: list[np.ndarray]) -> list[np.ndarray]:
    """The parts in columns from west to east, no column taller than the whole would be if it were square."""
    sizes = [
        (np.ptp(part.real) + _GAP_BETWEEN_PARTS, np.ptp(part.imag) + _GAP_BETWEEN_PARTS) for part in parts
    ]
    tallest = max(np.sqrt(sum(width * height for width, height in sizes)), *(height for _, height in sizes))
    west = south = column_width = 0.0
    moved = []
    for part, (width, height) in zip(parts, sizes, strict=True):
        if south + height > tallest:
            west, south, column_width = west + column_width, 0.0, 0.0
        moved.append(part + complex(west - part.real.min(), south - part.imag.min()))
        south, column_width = south + height, max(column_width, width)
    return moved


def schematic(links: csr_array, is_northern: np.ndarray) -> np.ndarray:
    """A position for each point, given the lengths of the links. The northern points go towards the top."""
    count, part_of = connected_components(links, directed=False)
    members = sorted((np.flatnonzero(part_of == part) for part in range(count)), key=len, reverse=True)
    parts = [_one_part(links[points][:, points], is_northern[points]) for points in members]
    positions = np.zeros(len(part_of), complex)
    positions[np.concatenate(members)] = np.concatenate(_side_by_side(parts))
    return positions
