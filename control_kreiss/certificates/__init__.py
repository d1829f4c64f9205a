"""Private: everything that needs PICOS, which is imported on first use."""
