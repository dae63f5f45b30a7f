"""Tours that the Big-M model proves in a moment."""

import rpo_opt as rpo

GEO = {"semi_major_axis": "42164 km"}
LEO = {"semi_major_axis": "6778 km"}


def small_tour(vehicle=None, **changes):
    keys = {
        "duration": 1440,
        "step": 240,
        "orbit": GEO,
        "vehicles": [{"name": "one", "position": [0, 1500, 0], **(vehicle or {})}],
        "targets": [{"name": "up", "position": [500, 0, 0]}, {"name": "north", "position": [0, 100, 600]}],
    }
    return rpo.Tour(**keys | changes)


def big_m(mission, **options):
    return rpo.solve(mission, method="big-m", **options)
