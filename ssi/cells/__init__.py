"""The rules for one cell of text, which a served model needs as much as the pipeline."""
