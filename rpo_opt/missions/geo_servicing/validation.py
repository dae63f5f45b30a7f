"""What a campaign's keys must satisfy together. One message names every offender."""

from collections import Counter
from collections.abc import Iterable, Iterator

from rpo_opt.core.data import check_unique
from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.missions.geo_servicing.mission import GeoServicing, Resume

MAX_CLIENTS, MAX_VISITS = 1000, 50
# In degrees a day. The upper limit catches degrees that are given bare, and so read as rad/s.
SLOWEST, FASTEST = 0.01, 90.0


def check(mission: GeoServicing) -> None:
    """Raise one InputError with all that is wrong."""
    check_unique("clients", (client.name for client in mission.clients))
    if not mission.operations:
        raise InputError("operations: the table is empty. Fill it, or leave it out for the usual five.")
    faults = [*_operations(mission), *_sizes(mission), *_names(mission)]
    if mission.resume and not faults:
        faults += _history(mission, mission.resume)
    if faults:
        raise InputError(" ".join(faults))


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
    if not SLOWEST <= round(mission._degrees_a_day, 9) <= FASTEST:
        yield (
            f"drift_rate: must be from {SLOWEST:g} to {FASTEST:g} deg/d, not {mission._degrees_a_day:.6g}. "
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
