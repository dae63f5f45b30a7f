"""The kinds of mission, one folder each. `core/kinds.py` registers them."""
