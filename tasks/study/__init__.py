"""The steps of `ssi study`: plan the jobs, keep their scores, and write the results."""
