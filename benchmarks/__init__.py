"""The asv benchmarks. Run them with ``python -m benchmarks`` from the top of the repository."""
