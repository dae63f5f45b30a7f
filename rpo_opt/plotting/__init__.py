"""The pieces of pictures that every kind of mission shares."""
