"""From a mesh of a spacecraft to a tour that inspects it."""
