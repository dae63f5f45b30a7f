"""The baseline method: a step-by-step pruned search."""
