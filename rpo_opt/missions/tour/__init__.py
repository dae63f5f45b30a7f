"""Tours: vehicles visit fixed or drifting targets on the least fuel."""
