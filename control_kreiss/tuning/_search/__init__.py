"""Many starts, raced against each other in one process or several."""
