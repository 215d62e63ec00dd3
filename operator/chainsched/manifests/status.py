"""The statuses of chains and the catalogue, and a chain's `Record` to and from its own."""

from collections.abc import Callable, Iterable
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, WithJsonSchema

from chainsched.errors import InputError
from chainsched.manifests.fields import Amounts, Duration, Json, Own, Text, Time, Whole, format_time, validate
from chainsched.manifests.specs import MAX_FUNCTIONS, MAX_SWITCHES
from chainsched.model.bookings import BookedPod, Booking, Cause, Condition, Hold, Move, Phase, Record, Stage
from chainsched.model.chains import Accelerator, Chain, Placement
from chainsched.model.network import Route
from chainsched.model.units import format_amount, format_duration, parse_amount

ADMITTED = "Admitted"
READY = "Ready"
UP_TO_DATE = "UpToDate"
DEGRADED = "Degraded"
RECONCILING, STALLED = "Reconciling", "Stalled"  # what Helm and Flux read; present only while True
PROGRAMMED = "Programmed"  # written by `chainsched flows`
VALID = "Valid"
ROLLED_OUT = "RolledOut"
OWN_CONDITIONS = (ADMITTED, READY, UP_TO_DATE, DEGRADED, RECONCILING, STALLED)
MAX_MESSAGE = 2048

Int64 = Annotated[Whole, Field(json_schema_extra={"format": "int64"})]
# The API server then tracks who wrote it as one field, which makes each status write cheaper.
_ATOMIC = ConfigDict(json_schema_extra={"x-kubernetes-map-type": "atomic"})


class ConditionStatus(Own):
    model_config = _ATOMIC
    type: Annotated[Text, Field(max_length=316)]
    """What the condition is about."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: Annotated[Text, Field(max_length=256)] = ""
    """Why, in one word for programs."""
    message: Annotated[Text, Field(max_length=MAX_MESSAGE)] = ""
    """Why, for people."""
    observed_generation: Int64 | None = None
    """The metadata.generation that it speaks of."""
    last_transition_time: Time | None = None
    """When its status last changed."""


Conditions = Annotated[
    list[ConditionStatus],
    Field(max_length=16, json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]}),
]


class CatalogueStatus(Own):
    observed_generation: Int64 | None = None
    """The metadata.generation that the status speaks of."""
    conditions: Conditions = Field(default=[])
    """Valid says whether chainsched can use the object, and if not, which field is wrong."""


class FunctionStatus(CatalogueStatus):
    revision: Text | None = None
    """Names this version of the spec, in chains' statuses and as a ControllerRevision."""
    chains: Whole | None = None
    """How many admitted chains use the function."""
    updated_chains: Whole | None = None
    """How many of them run this version."""
    warnings: list[Text] = Field(default=[], max_length=8)
    """What is valid in the spec, but unlikely to be meant."""
    conditions: Conditions = Field(default=[])
    """Valid says whether chainsched can use the function, and if not, which field is wrong. RolledOut has the reason
    Complete, Progressing or Halted."""


class RouteStatus(Own):
    model_config = _ATOMIC
    ingress: list[Text] = Field(default=[], max_length=MAX_SWITCHES)
    """The switches from the source to the cloudlet's."""
    egress: list[Text] = Field(default=[], max_length=MAX_SWITCHES)
    """The switches from the cloudlet's to the destination."""


class PodStatus(Own):
    name: Text
    """The pod's name."""
    requests: Amounts
    """What is reserved for it."""


class BookingStatus(Own):
    model_config = _ATOMIC
    spec: Annotated[
        Json,
        WithJsonSchema({"type": "object", "x-kubernetes-preserve-unknown-fields": True}),
    ]
    """The spec as it was admitted. It differs from the request's while an edit waits for room."""
    pods: list[PodStatus] = Field(max_length=MAX_FUNCTIONS)
    """One pod for each function, in order."""
    processing_delay: Duration
    """The part of the delay that the functions take."""
    revisions: list[Text] = Field(default=[], max_length=MAX_FUNCTIONS)
    """The version of each function that its pod is built from."""


class PlacementStatus(Own):
    cloudlet: Text | None = None
    """The node that runs the pods."""
    accelerator: Literal["GPU", "CPU"] | None = None
    """GPU if the functions that can use an accelerator, of whatever sort, do so."""
    variants: list[Annotated[Text, Field(max_length=63)]] | None = Field(default=None, max_length=MAX_FUNCTIONS)
    """For each function, the name of the accelerator variant that it runs as, or cpu."""
    route: RouteStatus | None = None
    """The way through the network. Both legs are empty where the network costs nothing."""
    delay: Duration | None = None
    """The link delays of both legs and the delay of each function."""
    packet_rate: Int64 | None = None
    """The admitted packets a second."""
    booking: BookingStatus | None = None
    """What the ledger holds for this placement."""


class MoveStatus(PlacementStatus):
    stage: Literal["Starting", "Replacing", "Retiring"]
    """Starting: this is the new placement, and its pods start beside the old. Replacing: the same, but there is no
    room for both, so the old pods go first. Retiring: this is the old placement, and its pods are being evicted."""
    cause: Literal["Rebalance", "Update", "Repair"]
    """Why the chain moves."""
    started_at: Time
    """When this stage began."""


class HoldStatus(PlacementStatus):
    cause: Literal["Displacement", "Overtaken"]
    """Displacement: other chains are making way. Overtaken: later, smaller chains kept taking the room."""
    until: Time
    """When an overtaken chain gives the room up, or chains that have not moved out of it are stopped."""


class RequestStatus(PlacementStatus):
    observed_generation: Int64 | None = None
    """The metadata.generation that the status speaks of."""
    phase: Literal["Pending", "Placed", "Running", "Rejected", "Expired"] | None = None
    """Pending: not admitted; see the Admitted condition. Placed: room is reserved, and some pod is not Ready. Running:
    every pod is Ready. Rejected and Expired are final."""
    admitted_at: Time | None = None
    """When the chain was first admitted. Its lifetime counts from here."""
    move: MoveStatus | None = None
    """The second placement that the chain holds while it moves."""
    hold: HoldStatus | None = None
    """The placement whose room is kept for a Pending chain as it frees."""
    pod_uids: list[Text] = Field(default=[], max_length=MAX_FUNCTIONS, alias="podUIDs")
    """The pods that last served. One of these that loses its ownerReference gets it back."""
    failed_version: Text | None = None
    """A digest of a version whose pods did not start. No pod is stopped to try it again."""
    conditions: Conditions = Field(default=[])
    """Admitted and Ready. UpToDate, as False, while the chain runs on other terms than it asks for; Degraded while it
    stays in a place that is in trouble; Reconciling or Stalled until it runs as asked; Programmed where `chainsched
    flows` keeps the switches."""


def read_record(status: object, chain: Chain | None, read_chain: Callable[[Json], Chain]) -> Record:
    """`chain` stands in for the admitted spec in a status that records none."""
    parsed = validate(RequestStatus, status or {}, "status")

    def booking(held: PlacementStatus, path: str) -> Booking:
        if not (held.cloudlet and held.accelerator):
            raise InputError(f"{path}: a placement needs a cloudlet and an accelerator")
        route = Route(tuple(held.route.ingress), tuple(held.route.egress)) if held.route else Route()
        placement = Placement(
            held.cloudlet, Accelerator(held.accelerator), route, held.delay or 0, tuple(held.variants or ())
        )
        if held.booking:
            pods = tuple(
                BookedPod(pod.name, {name: parse_amount(name, amount) for name, amount in pod.requests.items()})
                for pod in held.booking.pods
            )
            spec, revisions = held.booking.spec, tuple(held.booking.revisions)
            return Booking(read_chain(spec), spec, placement, pods, held.booking.processing_delay, revisions)
        if chain is None:
            raise InputError(f"{path}.booking: is required while the spec cannot be read")
        return Booking(chain, {}, placement, ())

    phase = Phase(parsed.phase or Phase.PENDING)
    conditions = tuple(
        Condition(
            each.type,
            each.status == "True",
            each.reason,
            each.message,
            each.observed_generation or 0,
            each.last_transition_time or 0,
        )
        for each in parsed.conditions
        if each.type in OWN_CONDITIONS
    )
    generation = parsed.observed_generation or 0
    if phase not in (Phase.PLACED, Phase.RUNNING):
        held = parsed.hold
        hold = Hold(booking(held, "status.hold"), held.until, held.cause == "Overtaken") if held else None
        return Record(phase, None, None, parsed.admitted_at, conditions, generation, hold=hold)
    other = parsed.move
    move = (
        Move(Stage(other.stage), Cause(other.cause), booking(other, "status.move"), other.started_at) if other else None
    )
    uids, failed = tuple(parsed.pod_uids), parsed.failed_version or ""
    return Record(phase, booking(parsed, "status"), move, parsed.admitted_at, conditions, generation, uids, failed)


def write_record(record: Record) -> Json:
    status: Json = {"phase": record.phase.value}
    if record.booking:
        status |= _write_booking(record.booking)
    if record.admitted_ns is not None:
        status["admittedAt"] = format_time(record.admitted_ns, micro=True)
    if move := record.move:
        started = format_time(move.started_ns, micro=True)
        status["move"] = {"stage": move.stage.value, "cause": move.cause.value, "startedAt": started}
        status["move"] |= _write_booking(move.other)
    if hold := record.hold:
        status["hold"] = write_hold(hold) | _write_booking(hold.booking)
    more = {
        "observedGeneration": record.generation,
        "podUIDs": list(record.pod_uids),
        "failedVersion": record.failed_version,
    }
    status |= {key: value for key, value in more.items() if value}
    status["conditions"] = [write_condition(condition) for condition in record.conditions]
    return status


def write_placement(placement: Placement) -> Json:
    return {
        "cloudlet": placement.cloudlet,
        "accelerator": placement.accelerator.value,
        **({"variants": list(placement.variants)} if placement.variants else {}),
        "route": {"ingress": list(placement.route.ingress), "egress": list(placement.route.egress)},
        "delay": format_duration(placement.delay_ns),
    }


def write_hold(hold: Hold) -> Json:
    return {"cause": "Overtaken" if hold.overtaken else "Displacement", "until": format_time(hold.until_ns, micro=True)}


def _write_booking(booking: Booking) -> Json:
    written = write_placement(booking.placement) | {"packetRate": booking.chain.packet_rate}
    if booking.pods:
        pods = [
            {"name": pod.name, "requests": {name: format_amount(name, each) for name, each in pod.requests.items()}}
            for pod in booking.pods
        ]
        written["booking"] = {
            "spec": booking.spec,
            "pods": pods,
            "processingDelay": format_duration(booking.processing_ns),
        } | ({"revisions": list(booking.revisions)} if booking.revisions else {})
    return written


def write_condition(condition: Condition) -> Json:
    return {
        "type": condition.type,
        "status": str(condition.holds),
        "reason": condition.reason,
        "message": condition.message[:MAX_MESSAGE],
        "observedGeneration": condition.generation,
        "lastTransitionTime": format_time(condition.since_ns),
    }


def with_foreign_conditions(status: Json, stored: Json) -> Json:
    """Ours, followed by the conditions that other controllers have put on the stored status."""
    foreign: Iterable[Json] = (each for each in stored.get("conditions", ()) if each["type"] not in OWN_CONDITIONS)
    return status | {"conditions": [*status["conditions"], *foreign]}


def same_status(ours: Json, stored: Json) -> bool:
    """Whether the stored status says what ours does, in whatever order it lists its conditions."""

    def own(status: Json) -> Json:
        conditions = status.get("conditions", ())
        return status | {"conditions": {each["type"]: each for each in conditions if each["type"] in OWN_CONDITIONS}}

    return ours == stored or own(ours) == own(stored)
