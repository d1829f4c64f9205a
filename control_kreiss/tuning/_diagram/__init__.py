"""A plant or a block diagram, compiled to arrays once."""
