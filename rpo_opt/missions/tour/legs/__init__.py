"""The `legs` method: a tour is a chain of legs, each bounded cheaply and solved only if it matters."""
