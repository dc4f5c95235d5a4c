"""The steps of the pipeline, and the configuration, readers and warehouse that they share."""
