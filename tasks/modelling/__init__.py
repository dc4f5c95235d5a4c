"""Values in memory, with no service: records, fits, findings and their evaluation."""
