"""The data of a GEO servicing campaign, after Verstraete (2017)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rpo_opt.core.data import Data, ListOf, Name, check_unique
from rpo_opt.core.errors import InputError, folded, shown, suggestion
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission
from rpo_opt.core.plan import Visit
from rpo_opt.core.units import (
    MAX_SPEED,
    NOT_NEGATIVE,
    POSITIVE,
    Angle,
    AngularRate,
    Dollars,
    Longitude,
    Number,
    Speed,
    Time,
    within,
)

DAY = 86400.0
MAX_CLIENTS, MAX_VISITS, MAX_RATES = 1000, 50, 8
# In degrees a day. The upper limit catches degrees that are given bare, and so read as rad/s.
SLOWEST, FASTEST = 0.01, 90.0
# Verstraete's costs in m/s: a transfer for each degree a day of drift, and a retirement.
DRIFT_DELTA_V, RETIREMENT_DELTA_V = 5.4, 10.88
# The speed on the geostationary orbit, in m/s.
BELT_SPEED = 3074.66

Shift = Annotated[Angle, within(math.tau, "rad")]
Tilt = Annotated[Angle, NOT_NEGATIVE, within(math.pi / 2, "rad")]
Money = Annotated[Dollars, NOT_NEGATIVE, within(1e12, "USD")]
Chance = Annotated[Number, Field(gt=0, le=1)]
Span = Annotated[Time, NOT_NEGATIVE, within(1e10, "s")]
DeltaV = Annotated[Speed, NOT_NEGATIVE, within(MAX_SPEED, "m/s")]


class Operation(Data):
    """A kind of service, and its terms."""

    fee: Money
    """What the client pays."""
    success: Chance
    """The chance that the operation succeeds."""
    duration: Span
    """How long the operation takes."""
    penalty_per_day: Money = 0.0
    """What each day of delay beyond the grace period costs."""
    moves_by: Shift = 0.0
    """How far east the operation carries the client."""
    grace_period: Span | None = None
    """The time before penalties start, if not the mission's."""
    delta_v: DeltaV | None = None
    """What the operation itself takes, if not the usual amount."""


class Client(Data):
    """A satellite that needs one operation. Any term given here replaces the operation's.

    Example:
        rpo.Client(name="Relay 1", longitude="75 W", operation="refuel", fee="$20M")
    """

    name: Name
    """Its name, which differs from the others in its list."""
    longitude: Longitude
    """Its place on the belt, counted eastwards."""
    operation: Name
    """The operation that it needs, by name."""
    fee: Money | None = None
    """What the client pays."""
    success: Chance | None = None
    """The chance that the operation succeeds."""
    duration: Span | None = None
    """How long the operation takes."""
    penalty_per_day: Money | None = None
    """What each day of delay beyond the grace period costs."""
    moves_by: Shift | None = None
    """How far east the operation carries the client."""
    grace_period: Span | None = None
    """The time before penalties start, if not the mission's."""
    delta_v: DeltaV | None = None
    """What the operation itself takes, if not the usual amount."""
    appears: Span = 0.0
    """When it asks for service, in a campaign that is planned afresh."""
    inclination: Tilt = 0.0
    """The inclination of its orbit. It counts only with `plane_changes`."""
    raan: Shift = 0.0
    """The right ascension of that orbit's ascending node."""


class Resume(Data):
    """Where a campaign stands. `delta_v` is what is spent, with all of any transfer under way."""

    time: Span
    """When the servicer is free."""
    longitude: Longitude
    """Where it is then."""
    delta_v: DeltaV = 0.0
    """What is spent, with all of any transfer under way."""
    completed: ListOf[Visit] = ()
    """The visits already made. They count among `visits`."""
    heading: Name | None = None
    """The client of a transfer under way."""
    arrival: Span | None = None
    """When that transfer ends."""
    inclination: Tilt = 0.0
    """The inclination of the servicer's orbit. It counts only with `plane_changes`."""
    raan: Shift = 0.0
    """The right ascension of that orbit's ascending node."""


class ClientTerms(NamedTuple):
    """What holds for one client, with every default filled in."""

    longitude: float
    moves_by: float
    fee: float
    success: float
    duration: float
    penalty_per_day: float
    deadline: float
    delta_v: float
    inclination: float
    raan: float


def _usual_operations() -> dict[str, Operation]:
    """Verstraete's Table 7, with the penalties of Table 10."""
    rows = {
        "observe": (10e6, 0.999, 10, 5e3, 0),
        "repair": (25e6, 0.99, 30, 100e3, 0),
        "reposition": (10e6, 0.995, 26, 100e3, 12),
        "retire": (10e6, 0.995, 20, 5e3, 0),
        "refuel": (15e6, 0.99, 30, 100e3, 0),
    }
    return {
        name: Operation.model_validate(
            {
                "fee": fee,
                "success": p,
                "duration": days * DAY,
                "penalty_per_day": rate,
                "moves_by": f"{by} deg",
            }
        )
        for name, (fee, p, days, rate, by) in rows.items()
    }


class GeoServicing(Mission):
    """Choose and order clients for the greatest risk-discounted fees, less penalties for delay.

    Example:
        rpo.GeoServicing(visits=1, clients=[{"name": "a", "longitude": "75 W", "operation": "repair"}])
    """

    objective_label: ClassVar[str] = "Value"
    objective_unit: ClassVar[str] = "USD"
    methods: ClassVar[tuple[str, ...]] = ("exact", "genetic", "big-m")
    maximised: ClassVar[bool] = True
    _references: ClassVar[dict[str, str]] = {
        "clients.operation": "operations",
        "contracts": "clients",
        "resume.heading": "clients",
        "resume.completed.target": "clients",
    }

    kind: Literal["geo_servicing"] = "geo_servicing"
    """The kind of mission."""
    clients: ListOf[Client]
    """The satellites that may be served."""
    visits: Annotated[int, Field(strict=True, ge=1)]
    """How many clients are served."""
    extra_visits: Annotated[int, Field(strict=True, ge=0)] = 0
    """How many more may be served if that pays."""
    drift_rate: Annotated[AngularRate, POSITIVE] = math.radians(2) / DAY
    """The rate of every transfer along the belt, unless `drift_rates` is given."""
    drift_rates: ListOf[Annotated[AngularRate, POSITIVE]] = ()
    """Rates from which each transfer takes its own. Its Δv goes with the rate."""
    plane_changes: bool = False
    """Whether a transfer also pays to match the client's `inclination` and `raan`."""
    grace_period: Span = 0.0
    """The time before penalties start."""
    operations: dict[Name, Operation] = Field(default_factory=_usual_operations)
    """The terms of each operation, by name. A table given here replaces the usual five."""
    start_longitude: Longitude | None = None
    """Where the servicer starts. Without it, the first client needs no transfer."""
    transfer_delta_v: DeltaV | None = None
    """Both burns of one transfer. Without it, 5.4 m/s for each deg/d of drift."""
    delta_v_budget: DeltaV | None = None
    """The most that the whole campaign may spend."""
    contracts: ListOf[Name] = ()
    """The clients that must be served."""
    resume: Resume | None = None
    """Where a campaign under way stands."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Raise one InputError that names every offender."""
        check_unique("clients", (client.name for client in self.clients))
        if not self.operations:
            raise InputError("operations: the table is empty. Fill it, or leave it out for the usual five.")
        faults = [*_operations(self), *_sizes(self), *_names(self)]
        if self.resume and not faults:
            faults += _history(self, self.resume)
        if faults:
            raise InputError(" ".join(faults))
        return self

    @property
    def _completed(self) -> tuple[Visit, ...]:
        return self.resume.completed if self.resume else ()

    @property
    def _degrees_a_day(self) -> float:
        return math.degrees(self.drift_rate) * DAY

    @property
    def _transfer_cost(self) -> float:
        return DRIFT_DELTA_V * self._degrees_a_day if self.transfer_delta_v is None else self.transfer_delta_v

    @property
    def _rates(self) -> list[float]:
        """The rates that a transfer may take, slowest first."""
        return sorted(set(self.drift_rates)) or [self.drift_rate]

    def _terms(self) -> dict[str, ClientTerms]:
        """Each client's terms, by name."""
        return {client.name: self._terms_of(client) for client in self.clients}

    def _terms_of(self, client: Client) -> ClientTerms:
        keys: dict[str, Any] = {"grace_period": self.grace_period}
        for source in (self.operations[client.operation], client):
            keys |= {key: value for key, value in source if value is not None}
        usual = self._transfer_cost * bool(keys["moves_by"])
        keys.setdefault("delta_v", usual + RETIREMENT_DELTA_V * (folded(client.operation) == "retire"))
        keys["deadline"] = client.appears + keys["grace_period"]
        return ClientTerms(*(keys[key] for key in ClientTerms._fields))

    def to_pyomo(self) -> Any:
        """The campaign as a mixed-integer linear program, whose objective is maximised."""
        return part(self.kind, "pyomo")(self)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(shown, names))


def _operations(mission: GeoServicing) -> Iterator[str]:
    unknown: dict[str, list[str]] = {}
    for index, client in enumerate(mission.clients):
        if client.operation not in mission.operations:
            unknown.setdefault(client.operation, []).append(f"clients[{index}] {shown(client.name)}")
    for name, clients in unknown.items():
        yield f"{', '.join(clients)}: unknown operation {shown(name)}. {suggestion(name, mission.operations)}"


def _sizes(mission: GeoServicing) -> Iterator[str]:
    count, most = len(mission.clients), mission.visits + mission.extra_visits
    if count > MAX_CLIENTS:
        yield f"clients: {count} are over the limit of {MAX_CLIENTS}. Leave out the least promising."
    if not count:
        yield "clients: the list is empty. Add a client."
    elif mission.visits > count:
        yield (
            f"visits: {shown(mission.visits)} visits need as many clients, and clients lists only {count}. "
            f"Set visits to {count} or fewer, or add clients."
        )
    elif min(most, count) > MAX_VISITS:
        yield f"visits: with extra_visits, at most {MAX_VISITS} can be planned. Ask for fewer."
    if len(mission.drift_rates) > MAX_RATES:
        yield f"drift_rates: list at most {MAX_RATES}, not {len(mission.drift_rates)}."
    for key, rates in (("drift_rate", [mission.drift_rate]), ("drift_rates", mission.drift_rates)):
        for degrees in (math.degrees(rate) * DAY for rate in rates):
            if not SLOWEST <= round(degrees, 9) <= FASTEST:
                yield (
                    f"{key}: must be from {SLOWEST:g} to {FASTEST:g} deg/d, not {degrees:.6g}. "
                    'Give the unit, as in "2 deg/d".'
                )


def _names(mission: GeoServicing) -> Iterator[str]:
    known, done = {client.name for client in mission.clients}, [each.target for each in mission._completed]
    heading = [mission.resume.heading] if mission.resume and mission.resume.heading else []
    for key, names in (("contracts", mission.contracts), ("resume", done + heading)):
        if strange := [name for name in names if name not in known]:
            yield f"{key}: no client is named {_listed(strange)}. Use the names in clients."
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            yield f"{key}: {_listed(repeated)} may appear only once. Remove the repeats."
    if len(bound := dict.fromkeys([*done, *mission.contracts])) > mission.visits + mission.extra_visits:
        yield f"visits: too few for those completed or under contract, {_listed(bound)}. Allow {len(bound)}."
    now = mission.resume.time if mission.resume else 0.0
    if early := [client.name for client in mission.clients if client.appears > now]:
        yield (
            f"appears: {_listed(early)} would be planned for before appearing. "
            "Give resume a time no earlier than that, or use replan()."
        )


def _history(mission: GeoServicing, resume: Resume) -> Iterator[str]:
    clock = 0.0
    for index, visit in enumerate(resume.completed):
        if not clock <= visit.start <= visit.end <= resume.time:
            yield (
                f"resume.completed[{index}] {shown(visit.target)} is out of order. "
                "Each visit starts after the one before, and ends by resume.time."
            )
        clock = visit.end
    if (resume.heading is None) != (resume.arrival is None):
        yield "resume: heading and arrival describe a transfer under way. Give both, or neither."
    elif resume.arrival is not None and resume.arrival < resume.time:
        yield "resume: arrival is before time. Remove heading and arrival if the transfer is over."
