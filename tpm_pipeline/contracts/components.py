"""What is joined to what, for graphs of names."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def components(points: Iterable[T], links: Iterable[tuple[T, T]]) -> dict[T, frozenset[T]]:
    """The set that each point is joined to."""
    joined = {point: {point} for point in points}
    for one, other in links:
        smaller, larger = sorted((joined[one], joined[other]), key=len)
        if smaller is not larger:
            larger |= smaller
            joined |= dict.fromkeys(smaller, larger)
    frozen = {id(members): frozenset(members) for members in {id(m): m for m in joined.values()}.values()}
    return {point: frozen[id(members)] for point, members in joined.items()}
