"""Private: the searches and proofs behind the H∞ and Kreiss norms."""
