"""Studies of cluster flight."""
