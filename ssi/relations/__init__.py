"""Exact relations between columns: find them in observed rows, and enforce them in filled rows."""

from ssi.relations.finding import conditions_without_donors, find_relations
from ssi.relations.keeping import NO_RELATIONS, Relations
from ssi.relations.no_donors import NoDonors, NotApplicableWarning

__all__ = [
    "NO_RELATIONS",
    "NoDonors",
    "NotApplicableWarning",
    "Relations",
    "conditions_without_donors",
    "find_relations",
]
