"""The tunable structures, one small class each."""
