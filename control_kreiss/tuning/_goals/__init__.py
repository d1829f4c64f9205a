"""The goals, one small class each."""
