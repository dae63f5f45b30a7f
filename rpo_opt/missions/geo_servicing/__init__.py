"""A servicing campaign in the geostationary belt: which clients to visit, and in what order."""
