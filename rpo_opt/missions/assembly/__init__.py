"""Assembly: mirror segments agree on slots, fly in, sort themselves into rings, and align."""
