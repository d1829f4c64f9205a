"""Private: the searches and proofs behind the transient peak, the peak gain and the overshoot."""
