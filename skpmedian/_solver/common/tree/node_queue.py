"""The open nodes of a tree: least bound first, and depth first once memory is short."""

import heapq
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from ..budgets import budgets

NODE_OVERHEAD_BYTES = 1000  # A node's Python objects take about this much.
Node = TypeVar("Node")


class Queue(Generic[Node]):
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, int, Node]] = []
        self._order = count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._stack), default=np.inf)

    def bytes(self, node_bytes: int) -> int:
        return len(self) * (node_bytes + NODE_OVERHEAD_BYTES)

    def push(self, node: Node, bound: float, bytes_held: int = 0) -> None:
        if bytes_held < budgets().open_node_bytes:
            heapq.heappush(self._heap, (bound, -next(self._order), node))
        else:
            self._stack.append((bound, 0, node))

    def pop_batch(self, cutoff: float, *, singly: bool = False) -> list[Node]:
        """The next nodes. Those on the way whose bound passes ``cutoff`` are dropped."""
        batch: list[Node] = []
        while self and len(batch) < (1 if singly else budgets().nodes_per_batch):
            bound, _, node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if bound <= cutoff:
                batch.append(node)
        return batch
