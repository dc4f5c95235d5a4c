"""Exact relations between columns: find them in observed rows, and enforce them in filled rows."""

from ssi.relations.finding import find_relations
from ssi.relations.keeping import NO_RELATIONS, Relations
from ssi.relations.skips import NotApplicableWarning, warn_of_blanks

__all__ = ["NO_RELATIONS", "NotApplicableWarning", "Relations", "find_relations", "warn_of_blanks"]
