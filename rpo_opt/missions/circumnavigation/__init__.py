"""One vehicle flies a natural-motion ellipse round each of several objects (LeValley, 2019)."""
