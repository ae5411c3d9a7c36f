"""Which buses a picture shows, and where. Nothing here is random: one grid always looks the same."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats

WHOLE = 300  # buses: a grid up to this size is drawn whole
_NEARBY = 120  # buses in all neighbourhoods together
_SWEEPS, _SETTLED = 300, 2e-3  # of the layout; it ends when no bus moves this share of a branch
_APART, _PUSHES = 0.25, 30  # inches between buses, and the steps that part them
_STRETCH = 1.6  # how far a layout may be distorted to fill its frame
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Frame(NamedTuple):
    left: float
    bottom: float
    width: float
    height: float


def adjacency(count: int, ends: np.ndarray) -> Any:
    """`ends` has a row for each branch."""
    from scipy.sparse import csr_array

    pairs = np.vstack([ends, ends[:, ::-1]]).astype(np.int32)
    return csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))


def neighbourhoods(graph: Any, centres: list[list[int]]) -> np.ndarray:
    """The buses that are the fewest branches away from each of these groups of buses, in their order."""
    size, chosen = min(_NEARBY // len(centres), _NEARBY // 2), []
    for centre in centres:
        near = list(centre)
        for bus in near:  # grows on the way: breadth first
            around = graph.indices[graph.indptr[bus] : graph.indptr[bus + 1]].tolist()
            near += [other for other in around if other not in near][: max(size - len(near), 0)]
        chosen += near
    return np.array(list(dict.fromkeys(chosen)))


def arrange(graph: Any, given: Floats | None, frame: Frame, whole: bool) -> tuple[Floats, list[Frame]]:
    """Each bus's place in the frame, and the frames of the parts. `given` may have rows of NaN."""
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(graph, directed=False)
    parts = sorted((np.flatnonzero(part == k) for k in range(count)), key=lambda rows: rows[0])
    if whole and (mapped := _completed(graph, given)) is not None:  # islands keep their place on the map
        return _fitted(mapped, frame, 1.0), [frame]
    places, frames = np.zeros((len(part), 2)), _divided(frame, [len(rows) + 2 for rows in parts])
    for rows, own in zip(parts, frames, strict=True):
        inner = graph[rows][:, rows]
        if (mapped := _completed(inner, None if given is None else given[rows])) is not None:
            places[rows] = _fitted(mapped, own, 1.0)
        else:
            points = _by_stress(inner)
            places[rows] = _fitted(points if own.width >= own.height else points[:, ::-1], own, _STRETCH)
    return places, frames


def _completed(graph: Any, given: Floats | None) -> Floats | None:
    """A bus without a place goes between its neighbours. None if too few have a place of their own."""
    if given is None:
        return None
    points, known = np.nan_to_num(given), ~np.isnan(given[:, 0])
    if 2 * known.sum() <= len(known) or len(np.unique(points[known], axis=0)) < max(2, len(known) / 5):
        return None
    while (reached := ~known & ((neighbours := graph @ known.astype(float)) > 0)).any():
        points[reached] = (graph @ (points * known[:, None]))[reached] / neighbours[reached, None]
        known |= reached
    points[~known] = points[known].mean(axis=0)
    return points


def _nudges(count: int) -> Floats:
    """A direction for each bus, no two alike."""
    angle = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _by_stress(graph: Any) -> Floats:
    """Stress majorisation: distances on the page come close to those in branches. The long side is x."""
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    if (count := graph.shape[0]) < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    hops = shortest_path(graph, unweighted=True)
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = _upright(vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0)))
    points += 0.1 * _nudges(count)  # twins begin at one point, and would stay there
    weight = np.divide(1, squares, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
    for _ in range(_SWEEPS):
        pull = weight * hops / cdist(points, points).clip(1e-9)
        before, points = points, inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
        if np.abs(points - before).max() < _SETTLED:
            break
    return _upright(points @ np.linalg.eigh(points.T @ points)[1][:, ::-1])


def _upright(points: Floats) -> Floats:
    """An eigenvector's sign is arbitrary. The case's first buses go to the upper left."""
    trend = np.linspace(-1, 1, len(points)) @ points
    return points * np.where(trend * [1, -1] < 0, -1, 1)


def _divided(frame: Frame, sizes: list[int]) -> list[Frame]:
    """Frames with areas in proportion to the sizes, from the upper left."""
    if len(sizes) == 1:
        return [frame]
    shares = np.cumsum(sizes[:-1]) / sum(sizes)
    cut = int(np.abs(shares - 0.5).argmin())
    left, bottom, width, height = frame
    if width >= height:
        part = shares[cut] * width
        first, second = Frame(left, bottom, part, height), Frame(left + part, bottom, width - part, height)
    else:
        part = (1 - shares[cut]) * height
        first, second = Frame(left, bottom + part, width, height - part), Frame(left, bottom, width, part)
    return _divided(first, sizes[: cut + 1]) + _divided(second, sizes[cut + 1 :])


def _fitted(points: Floats, frame: Frame, stretch: float) -> Floats:
    size = np.array([frame.width, frame.height])
    margin = min(0.3, 0.2 * size.min())
    scale = (size - 2 * margin) / np.ptp(points, axis=0).clip(1e-12)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    points = (points - middle) * scale.clip(None, stretch * scale.min())
    room = min(_APART, 0.4 * (size.prod() / len(points)) ** 0.5)
    return _parted(points, room, size / 2 - margin / 2) + size / 2 + frame[:2]


def _parted(points: Floats, room: float, reach: Floats) -> Floats:
    """Moves buses that would hide each other, as those of one substation do."""
    points = points + 1e-3 * room * _nudges(len(points))
    for _ in range(_PUSHES):
        away = points[:, None] - points
        distance = np.hypot(*away.T).clip(1e-9)
        overlap = (room - distance).clip(0) * (1 - np.eye(len(points)))
        if overlap.max() < 0.05 * room:
            break
        points = (points + 0.3 * (away * (overlap / distance)[..., None]).sum(axis=1)).clip(-reach, reach)
    return points
