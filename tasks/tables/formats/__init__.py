"""From a file's bytes to cells of text."""
