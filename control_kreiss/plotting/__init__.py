"""Private: draws what the other folders have computed."""
