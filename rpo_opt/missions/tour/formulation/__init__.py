"""What the Big-M model is built from: its variables, the envelope behind each M, and families of rows."""
