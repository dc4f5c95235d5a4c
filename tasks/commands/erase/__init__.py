"""`ssi erase`: remove people from everything that the project stores."""

from tasks.commands.erase.champion import replace_champion
from tasks.commands.erase.request import Request, keys_in
from tasks.commands.erase.steps import Report, erase

__all__ = ["Report", "Request", "erase", "keys_in", "replace_champion"]
