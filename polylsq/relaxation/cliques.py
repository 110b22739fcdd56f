"""The sparsity graph, a chordal extension of it, and the tree of its maximal cliques.

Eliminating a vertex joins its neighbours; the graph with all edges so added is chordal. We do the
elimination ourselves because networkx's chordal routines take at least quadratic time.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import networkx as nx

from polylsq.deadline import checkpoint
from polylsq.rewriting.program import Program

Clique = tuple[int, ...]


@dataclass(frozen=True)
class CliqueTree:
    """Cliques in an order such that each meets all earlier ones only within its parent."""

    cliques: tuple[Clique, ...]
    parents: tuple[int, ...]
    """-1 for the first clique of each connected part."""
    homes: Sequence[int]
    """For each variable, the first clique that holds it."""

    def containing(self, variables: Iterable[int]) -> int:
        """A clique that holds variables which occur together."""
        return max([self.homes[variable] for variable in variables], default=0)

    def separator(self, clique: int) -> list[int]:
        """The variables that a clique shares with its parent."""
        return [variable for variable in self.cliques[clique] if self.homes[variable] != clique]


def supports(program: Program) -> list[set[int]]:
    """The variables of each term and each constraint: the paper's sets Cᵢ."""
    terms = [summand.variables for summand in program.summands if summand.weight]
    return terms + program.constraint_variables


def sparsity_graph(dimension: int, groups: Iterable[Collection[int]]) -> nx.Graph:
    """Variables are joined if they occur in one group."""
    graph = nx.empty_graph(dimension)
    distinct = dict.fromkeys(tuple(sorted(group)) for group in groups if len(group) > 1)
    graph.add_edges_from(dict.fromkeys(e for group in distinct for e in combinations(group, 2)))
    return graph


def clique_tree(program: Program, sparse: bool = True) -> CliqueTree:
    """The maximal cliques of a chordal extension; if not `sparse`, one clique of everything."""
    groups, size = supports(program), program.dimension
    if not sparse or not size or any(len(group) == size for group in groups):
        return CliqueTree((tuple(range(size)),), (-1,), [0] * size)
    members: list[list[int]] = []
    parents, homes = [], [0] * size
    for vertex, neighbours in reversed(list(_eliminate(size, groups))):
        parent = max([homes[other] for other in neighbours], default=-1)
        if neighbours and len(neighbours) == len(members[parent]):
            members[parent].append(vertex)
            homes[vertex] = parent
        else:
            homes[vertex] = len(members)
            members.append([*neighbours, vertex])
            parents.append(parent)
    return CliqueTree(tuple([tuple(sorted(clique)) for clique in members]), tuple(parents), homes)


def _eliminate(size: int, groups: list[set[int]]) -> Iterator[tuple[int, set[int]]]:
    """Minimum degree, after the variables of only one group, which add no edge."""
    adjacent = {vertex: set(near) for vertex, near in sparsity_graph(size, groups).adjacency()}
    uses = Counter(variable for group in groups if len(group) > 1 for variable in group)

    def priority(vertex: int) -> tuple[int, int]:
        return (len(adjacent[vertex]) if uses[vertex] > 1 else 0), -vertex

    queue = sorted(map(priority, adjacent))
    while queue:
        checkpoint()
        entry = heapq.heappop(queue)
        if (vertex := -entry[1]) not in adjacent or entry != priority(vertex):
            continue
        neighbours = adjacent.pop(vertex)
        yield vertex, neighbours
        for other in neighbours:
            near = adjacent[other]
            near |= neighbours
            near.discard(other)
            near.discard(vertex)
            heapq.heappush(queue, priority(other))


def merged(tree: CliqueTree, order: int) -> CliqueTree:
    """Merge a clique into its parent where one moment matrix is less work than the two.

    The work on a block grows about as the cube of its rows. Merging never weakens the bound.
    """

    def work(size: int) -> int:
        return math.comb(size + order, order) ** 3

    members: list[set[int]] = []
    parents: list[int] = []
    places: list[int] = []
    for clique, old_parent in zip(tree.cliques, tree.parents):
        parent = places[old_parent] if old_parent >= 0 else -1
        host = members[parent] if parent >= 0 else set()
        if host and work(len(host.union(clique))) <= work(len(host)) + work(len(clique)):
            host.update(clique)
            places.append(parent)
        else:
            places.append(len(members))
            members.append(set(clique))
            parents.append(parent)
    cliques = tuple(tuple(sorted(clique)) for clique in members)
    return CliqueTree(cliques, tuple(parents), [places[home] for home in tree.homes])
