"""Mission files, tables and plan files."""
