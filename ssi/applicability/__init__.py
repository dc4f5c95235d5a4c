"""Cells that do not apply, as the user declared them, and an imputer that leaves them empty."""
