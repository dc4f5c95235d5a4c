"""Spreadsheets: a reader for each kind of file, and the choice of the sheet and its table."""
