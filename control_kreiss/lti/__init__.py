"""Private: any input as checked, immutable arrays, and fast responses. Only this folder calls slycot."""
