"""Private: Lur'e systems and their simulation."""
