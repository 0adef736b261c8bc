"""vieeg-benchmark: score the inverse methods against known truth."""
