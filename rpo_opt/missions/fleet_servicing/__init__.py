"""A fleet of servicers works on sites round a large structure (Plantenga, 2023)."""
