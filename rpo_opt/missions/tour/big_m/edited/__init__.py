"""Solving a strong model that a user has edited, with what `legs` knows.

The model's rows are compared with those that it was built with, and `legs` takes all that the edits imply:

- Rows, cones and bounds on one vehicle at one step become steps with no burn, a lower thrust limit, and
  limits on the step. A cone counts as planes. With a shifted stay, only steps with no burn are taken.
- A count of binaries that each switch off one step's burn becomes `max_burns`.
- Rows and objectives on visits, on Δv and on the user's own variables become limits and prices on the
  schedule, in a branch and bound on those variables.
- A loosened family that has a key becomes the mission without that key.

In turns with that bound, a local search moves the visits, and HiGHS finds the burns that keep every row. If
both stall, the solver gets the whole model, less the visits that the bounds rule out.
"""
