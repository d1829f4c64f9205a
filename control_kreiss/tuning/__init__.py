"""Private: blocks, goals, the compiled diagram, and the search behind ``tune``."""
