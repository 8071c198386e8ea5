"""Pairing heaps (Fredman, Sedgewick, Sleator and Tarjan, Algorithmica 1, 1986).

They share one pool of nodes, and each heap is known by its root.
"""

from ...._runtime.kernels import inlined, record
from ...._types import Records

NONE = -1
NODE = record(key=float, entry=int, child=int, sibling=int)


@inlined
def push(nodes: Records, root: int, fresh: int, key: float, entry: int) -> int:
    """Put an entry into an unused node, and return the new root."""
    node = nodes[fresh]
    node.key, node.entry, node.child = key, entry, NONE
    return _meld(nodes, root, fresh)


@inlined
def pop(nodes: Records, root: int) -> int:
    """Remove the root, and return the new one. Its children meld in twos, then from the last."""
    child, melded, root = nodes[root].child, NONE, NONE
    while child != NONE:
        partner = nodes[child].sibling
        following = partner if partner == NONE else nodes[partner].sibling
        both = _meld(nodes, partner, child)
        nodes[both].sibling, melded, child = melded, both, following
    while melded != NONE:
        following = nodes[melded].sibling
        root, melded = _meld(nodes, root, melded), following
    return root


@inlined
def _meld(nodes: Records, root: int, other: int) -> int:
    if root != NONE:
        if nodes[other].key > nodes[root].key:
            root, other = other, root
        nodes[root].sibling, nodes[other].child = nodes[other].child, root
    return other
