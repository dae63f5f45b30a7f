"""A vehicle's `end`: its state at the last grid time, or its position alone if the velocity is free."""

from collections.abc import Iterator

from rpo_opt.core.errors import shown
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation
from rpo_opt.missions.tour.constraints.ladders import Ladder, edited, switch
from rpo_opt.missions.tour.mission import End, Tour


class EndState(Constraint):
    """The end closes a vehicle's last leg, so `legs` takes it from the vehicle itself."""

    def formulate(self, formulation: Formulation) -> None:
        """end_state: state[N] = the vehicle's end, in those parts that are not free."""
        grid = formulation.grid
        ends = {each.name: each.end_state or () for each in grid.mission.vehicles}
        formulation.add_pinned("end_state", grid.steps, ends)

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index, vehicle in enumerate(tour.vehicles):
            name = shown(vehicle.name)
            if vehicle.end != "free":
                yield switch(
                    f'set end = "free" for {name}', vehicles=edited(tour.vehicles, index, end="free")
                )
            if isinstance(vehicle.end, End) and vehicle.stops_at_end:
                vehicles = edited(
                    tour.vehicles, index, end=vehicle.end.model_copy(update={"velocity": "free"})
                )
                yield switch(f'set velocity = "free" in the end of {name}', vehicles=vehicles)
