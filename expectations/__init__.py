"""Great Expectations suites, built from the configuration."""
