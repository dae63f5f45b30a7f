"""The default method: a library of safe transfers, routes over it, and a continuous polish."""
