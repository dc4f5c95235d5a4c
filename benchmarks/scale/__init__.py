"""Speed and memory of the imputers, as ratios within one run."""
