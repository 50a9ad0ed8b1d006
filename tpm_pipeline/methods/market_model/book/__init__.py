"""A market model's system, assembled from chapter 2 of the Assumptions Book, a JADE folder's rivers and a base year.

docs/assumptions.md gives the rules.
"""

from .assembly import Assembled, system_for_expansion, system_with_builds, with_placeholders
from .checks import book_of
from .plan import Plan
from .tables import Book

__all__ = [
    "Assembled",
    "Book",
    "Plan",
    "book_of",
    "system_for_expansion",
    "system_with_builds",
    "with_placeholders",
]
