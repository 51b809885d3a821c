"""The memory that sparse factors take."""

import math


def factor_bytes(dimension: int, rows: float, per_node: float) -> float:
    """Estimate it for nested dissection on a mesh with so many rows at each node."""
    nodes = max(rows / per_node, 2)
    fill = (2, 5 * math.log2(nodes), 11 * nodes ** (1 / 3))[dimension - 1]
    return 10 * rows * per_node * fill
