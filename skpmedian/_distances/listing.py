"""One pass that lists every pair under its client's cap, in the blocks of a pricing pass."""

from contextlib import suppress

from .._runtime.run import current_run, remote_task
from .._types import Floats
from .costs import Block, Costs
from .pairs import Pairs, Triples
from .pricing import remote_batches


class _NoRoom(Exception):
    """It ends the pass."""


def list_all_under(costs: Costs, caps: Floats, room: float) -> Pairs | None:
    """The same as ``costs.nearest`` for half the work, or None if the pairs outnumber ``room``."""
    run, sizes = current_run(), list[int]()

    def counted(piece: Triples) -> Triples:
        sizes.append(len(piece[0]))
        if sum(sizes) > room:
            raise _NoRoom
        return piece

    with suppress(_NoRoom):
        if run.cluster is None:
            pieces = run.map(lambda block: counted(costs.list_block(block, caps)), costs.blocks())
        else:
            batches = run.map_remotely(list_blocks, (costs,), caps, remote_batches(costs))
            pieces = [counted(piece) for batch in batches for piece in batch]
        run.count(costs.effort * costs.shape[0] * costs.shape[1] / (1 + costs.is_mirrored))
        return Pairs.from_pieces(pieces, costs.shape)._replace(caps=caps)
    return None


@remote_task
def list_blocks(data: tuple[Costs], caps: Floats, blocks: list[Block]) -> list[Triples]:
    return [data[0].list_block(block, caps) for block in blocks]
