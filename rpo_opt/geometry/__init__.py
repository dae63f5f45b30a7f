"""Keep-out zones, distances to them, and the search for a closest approach."""
