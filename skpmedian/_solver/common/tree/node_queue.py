"""The open nodes of a tree: least bound first, and depth first once memory is short."""

import heapq
from itertools import count
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..budgets import budgets

NODE_OVERHEAD_BYTES = 1000  # A node's Python objects take about this much.


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=Bounded)


class Queue(Generic[Node]):
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._order = count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        first = self._heap[0][0] if self._heap else np.inf
        return min([first, *(node.bound for node in self._stack)])

    def bytes(self, node_bytes: int) -> int:
        return len(self) * (node_bytes + NODE_OVERHEAD_BYTES)

    def push(self, node: Node, bytes_held: int = 0) -> None:
        if bytes_held < budgets().open_node_bytes:
            heapq.heappush(self._heap, (node.bound, -next(self._order), node))
        else:
            self._stack.append(node)

    def pop_batch(self, cutoff: float, *, singly: bool = False) -> list[Node]:
        """The next nodes. Those on the way whose bound passes ``cutoff`` are dropped."""
        batch: list[Node] = []
        while self and len(batch) < (1 if singly else budgets().nodes_per_batch):
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            if node.bound <= cutoff:
                batch.append(node)
        return batch
