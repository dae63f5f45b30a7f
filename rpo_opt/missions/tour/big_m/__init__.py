"""The tour as a declarative Big-M model, after LeValley (2019)."""
