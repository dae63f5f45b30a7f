"""Plan spacecraft rendezvous and proximity operations by optimisation."""
