"""Paths and cycles among compartments, at a cost that follows the number of links."""

import graphlib
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

Links = tuple[Any, ...]  # the place at which each link starts, and that at which it ends

_SMALL = 1000  # places and links


def _search(links: Links, size: int, how: str) -> Any:
    """The order in which the last place reaches others, or labels for that kind of connection."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    matrix = csr_array((np.ones(len(links[0]), bool), links), shape=(size, size))
    if how == "onward":
        return breadth_first_order(matrix, size - 1, return_predecessors=False)
    return connected_components(matrix, connection=how)[1]


@lru_cache(maxsize=256)
def _remembered(starts: tuple[int, ...], ends: tuple[int, ...], size: int, how: str) -> Any:
    return _search((np.array(starts, int), np.array(ends, int)), size, how)


def _searched(links: Links, size: int, how: str) -> Any:
    """The same few small graphs come up at every set of values, and SciPy is slow to set one up."""
    if size + len(links[0]) > _SMALL:
        return _search(links, size, how)
    return _remembered(*(tuple(np.asarray(each).tolist()) for each in links), size, how).copy()


def together(*parts: Links) -> Links:
    starts, ends = zip(*parts, strict=True)
    return np.concatenate(starts), np.concatenate(ends)


def marked(places: Any, size: int) -> Any:
    is_among = np.zeros(size, bool)
    is_among[np.asarray(places, int)] = True
    return is_among


def reached(links: Links, is_start: Any) -> Any:
    """Marks the starts, and every place to which a path leads from one."""
    size, starts = len(is_start), np.flatnonzero(is_start)
    rooted = together(links, (np.full(len(starts), size), starts))
    return marked(_searched(rooted, size + 1, "onward"), size + 1)[:size]


def block_labels(links: Links, size: int, connection: str = "strong") -> Any:
    """One number for all the places between which paths lead both ways, or if "weak" any way."""
    return _searched(links, size, connection)


def grouped(labels: Any) -> list[list[int]]:
    """The places that have each label, in the order of their first."""
    groups = defaultdict(list)
    for place, label in enumerate(labels.tolist()):
        groups[label].append(place)
    return list(groups.values())


def highest_upstream(links: Links, heights: Any) -> Any:
    """For each place, the greatest height from which a path leads to it with no way back."""
    labels = block_labels(links, len(heights))
    own, above = np.full((2, len(heights)), -np.inf)
    np.maximum.at(own, labels, heights)
    feeders = defaultdict(set)
    for start, end in zip(labels[links[0]].tolist(), labels[links[1]].tolist(), strict=True):
        if start != end:
            feeders[end].add(start)
    for block in graphlib.TopologicalSorter(feeders).static_order():
        above[block] = max((max(own[k], above[k]) for k in feeders[block]), default=-np.inf)
    return above[labels]
