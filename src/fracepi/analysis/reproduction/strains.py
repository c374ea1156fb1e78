"""The strains of a model: the sets of infected compartments that each keep up an infection.

Without infection the Jacobian of the infected is block triangular, and R0 is the largest of the
blocks' own numbers. Nothing tells a strain from a patch that no other infects, so both count.
Where strata make many, those that differ only in their labels are taken together.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fracepi.analysis.rates.graphs import Links, block_labels, grouped, marked, together
from fracepi.analysis.rates.stacks import Stack
from fracepi.analysis.reproduction.disease_free import DiseaseFree
from fracepi.analysis.reproduction.infections import generic_values
from fracepi.analysis.reproduction.next_generation import NextGeneration
from fracepi.errors import ArgumentError, ModelError, shorten, suggest
from fracepi.modeling import Model
from fracepi.modeling.strata import split_name
from fracepi.wording import comma_parts, listed

Strain = tuple[str, ...]

_MOST_IN_A_NAME = 4
_MOST_APART = 8  # in a model with strata


@lru_cache(maxsize=16)
def strains(model: Model) -> tuple[Strain, ...]:
    """Each strain of a model with frozen rates. One without an R0 has none.

    A strain also has the compartments that it alone fills, such as its isolated cases. One that
    several fill, or only two together as in a co-infection, belongs to none.
    """
    try:
        generation, structure = NextGeneration(model), DiseaseFree(model)
    except ModelError:
        return ()
    if structure.unprompted_infection:
        return ()
    home = structure.settle(np.array([[*model.initial.values()]]), {}).states
    return strains_at(generation, *generation.matrices(home, {}))


def strains_at(generation: NextGeneration, new: Stack, other: Stack) -> tuple[Strain, ...]:
    """`strains`, given F and V at the disease-free state."""
    model, size = generation.model, new.shape[0]
    now = _links(new), _links(other)
    live = _cycles(*now, size)
    if len(live) == 1 and len(live[0]) == size:
        return (model.infected,)
    # A rate that is 0 at these values must not take a compartment from its strain.
    anywhere = np.array([[*generic_values(model.compartments).values()]])
    anywhere *= ~np.isin(model.compartments, model.infected) / (20 * anywhere.size)
    generic = generation.matrices(anywhere, generic_values(model.parameters))
    births, moves = (together(own, _links(each)) for own, each in zip(now, generic, strict=True))
    cores, starts = [], {core[0]: core for core in live}
    for block in _cycles(births, moves, size):
        within = [starts[place] for place in block if place in starts]
        cores += within if len(within) > 1 else [block]
    cores = _merged(model, sorted(cores))
    members: list[list[str]] = [[] for _ in cores]
    for name, own in zip(
        model.infected, _fillers(cores, together(births, moves), size), strict=True
    ):
        if len(own) == 1:
            members[min(own)].append(name)
    return tuple(map(tuple, members))


def _links(matrix: Stack) -> Links:
    """From each compartment to those that it fills."""
    targets, sources = matrix.having(np.nan_to_num(matrix.values, posinf=0, neginf=0)).links
    return sources, targets


def _cycles(births: Links, moves: Links, size: int) -> list[list[int]]:
    """The irreducible blocks that hold a new infection."""
    labels = block_labels(together(births, moves), size)
    sources, targets = labels[births[0]], labels[births[1]]
    holds = marked(sources[sources == targets], size)
    return [block for block in grouped(labels) if holds[labels[block[0]]]]


def _merged(model: Model, cores: list[list[int]]) -> list[list[int]]:
    """Too many cores are told apart without the labels of the largest set, and then the next."""
    strata, ignored = model.strata, set()

    def key(core: list[int]) -> frozenset[tuple[str, ...]]:
        return frozenset(
            (family, *(x for x, by in zip(labels, sets, strict=True) if by not in ignored))
            for family, labels in (split_name(model.infected[place]) for place in core)
            for sets in [strata.families.get(family, ())]
        )

    for name in sorted(strata.sets, key=lambda name: -len(strata.sets[name].labels)):
        if len(cores) > _MOST_APART:
            ignored.add(name)
            alike: dict[object, list[int]] = defaultdict(list)
            for core in cores:
                alike[key(core)] += core
            cores = list(alike.values())
    return cores


def _fillers(cores: list[list[int]], links: Links, size: int) -> list[set[int]]:
    """For each compartment, the core that it is in, or else up to two of those that fill it."""
    found: list[set[int]] = [set() for _ in range(size)]
    pending = [(place, index) for index, core in enumerate(cores) for place in core]
    is_core, onward = marked([place for place, _ in pending], size), defaultdict(list)
    for source, target in np.transpose(links)[~is_core[links[1]]].tolist():
        onward[source].append(target)
    while pending:
        place, index = pending.pop()
        if index not in found[place] and len(found[place]) < 2:
            found[place].add(index)
            pending += [(target, index) for target in onward[place]]
    return found


def infected_among(model: Model, given: Any) -> tuple[str, ...]:
    """The infected compartments that a user has named, as "L", "L,T" or ("L", "T")."""
    names = comma_parts(given) if isinstance(given, str) else given
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise ArgumentError(f"Name an infected compartment, not {shorten(repr(given))}.")
    members = [member for name in names for member in model.strata.members(name.strip())]
    if unknown := set(members).difference(model.infected):
        name = min(unknown, key=members.index)
        hint = suggest(name, model.infected)
        raise ArgumentError(f"'{shorten(name)}' is not an infected compartment.{hint}")
    return tuple(members)


def strain_named(model: Model, given: Any) -> Strain:
    """The strain that has the compartment, or compartments, `given`."""
    names, every = infected_among(model, given), strains(model)
    for strain in every:
        if set(names) <= set(strain):
            return strain
    known = listed(f"({short_list(model.strata.shortened(strain))})" for strain in every)
    raise ArgumentError(
        f"No one strain has {listed(model.strata.shortened(names))}. "
        + (f"The model has {known}." if every else "The model has none with an R0 of its own.")
    )


def short_list(names: Iterable[str]) -> str:
    """'L, T', to stand in brackets."""
    shown = list(names)
    if len(shown) > _MOST_IN_A_NAME:
        shown[_MOST_IN_A_NAME - 1 :] = [f"{len(shown) - _MOST_IN_A_NAME + 1} more"]
    return ", ".join(shown)


def r0_name(model: Model, strain: Strain | None) -> str:
    return f"R0({short_list(model.strata.shortened(strain))})" if strain else "R0"


def present_in(model: Model, state: Mapping[str, float]) -> tuple[str, ...]:
    """The infected compartments above 0."""
    return tuple(name for name in model.infected if state.get(name))


def telling_apart(model: Model, state: Mapping[str, float]) -> tuple[str, ...]:
    """What is present, where the model has several strains, so that a name must say it."""
    has_several = len(model.infected) > 1 and len(strains(model)) > 1
    return tuple(model.strata.shortened(present_in(model, state))) if has_several else ()
