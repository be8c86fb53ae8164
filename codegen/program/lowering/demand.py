"""Which entries of each array are ever read. Often that is only one triangle."""

import numpy as np
from numpy.typing import NDArray

from codegen.program.lowering.graph import Node
from codegen.program.lowering.packing import Packing, Scatter
from codegen.program.lowering.schedule import CONTROLS, Schedule

Mask = NDArray[np.bool_]


def demand(schedule: Schedule) -> dict[Node, Mask]:
    """The others may be left uncomputed, or hold anything."""
    read = {node: np.zeros(node.shape, dtype=bool) for node in schedule.live if node.shape}
    for node in reversed(schedule.live):
        users = schedule.users[node]
        if node.shape and any(user is None or user.op in CONTROLS for user in users):
            read[node][:] = True
        if node.op == "pack":
            _read_by_pack(node, read)
        elif node.op == "element":
            read[node.args[0]].flat[node.detail] = True
        elif node.op not in CONTROLS:
            for position, arg in enumerate(node.args):
                in_step = node.op == "map" or (node.op == "matmul" and position == 2)
                if in_step and arg.shape == node.shape:
                    read[arg] |= read[node]
                elif position == 1 and (rows := getattr(node.detail, "rows", None)) is not None:
                    for used in rows.T:  # a sparse product reads these rows, in its own columns
                        np.logical_or.at(read[arg], used, read[node])
                elif node.op == "factor" and position == 0:
                    read[arg] |= np.tri(len(read[arg]), dtype=bool)
                elif arg.shape:
                    read[arg][:] = True
    return read


def to_fill(packing: Packing, read: Mask) -> Mask:
    """What a pack's steps must write, before any mirroring."""
    return read if packing.triangle is None else (read | read.T) & packing.triangle


def _read_by_pack(node: Node, read: dict[Node, Mask]) -> None:
    wanted = to_fill(node.detail, read[node])
    for copy, source in zip(node.detail.copies, node.args, strict=False):
        if isinstance(copy, Scatter):
            origins = copy.origins[wanted.flat[copy.places]]
        else:
            origins = copy.source_positions(source)[wanted[np.ix_(copy.rows, copy.columns)]]
        read[source].flat[origins] = True
