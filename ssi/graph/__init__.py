"""Semi-supervised imputation as published: rows are nodes, and values spread along edges."""
