"""What decides between unrolling an operation and keeping it whole."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Costs:
    """A target's prices, in scalar operations."""

    call: float  # to start an operation on whole arrays
    lanes: float  # how many of its operations then take the time of one
    transfer: float  # to move one number into an array, or out of one
    largest_scattered: float  # a matrix with more entries is remembered as one array
    row_loops: bool = False  # products are loops along rows, which can skip zeros
