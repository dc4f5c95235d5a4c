"""`ssi init`: a commented configuration, worked out from the user's own files."""

from tasks.commands.init.project import NewProject, init_project

__all__ = ["NewProject", "init_project"]
