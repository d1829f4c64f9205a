"""Private: the value, the proved bounds and the active peaks of each norm."""
