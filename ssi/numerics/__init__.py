"""Array helpers that know nothing of tables: threads, progress, scaling and hidden cells."""
