"""The exact method: labels that grow visit by visit, pruned by a priced relaxation."""
