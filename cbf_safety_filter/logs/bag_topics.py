"""Which topic of a bag holds which signal, for bags that our recorder did not write."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Collection
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.errors import InputError
from .bag_fields import Extractor, field_of, read_series, stamp_of
from .bag_storage import Bag
from .flight_log import usual_step
from .log_format import ACCELERATION, COMMANDED_TILT, POSITION, QUATERNION, TILT, LogFormat
from .message_types import APPLIED_ACCELERATION, APPLIED_THRUST, FLIGHT_STATUS, OURS
from .signals import Signals, wrong_kind
from .table import held

COMMANDED_ACCELERATION = r"(cmd|command|desired|setpoint).*acc|acc.*(cmd|command|desired|setpoint)"

# Where each type keeps its position and its orientation.
POSE_FIELDS = {
    "geometry_msgs/msg/PoseStamped": ("pose.position", "pose.orientation"),
    "geometry_msgs/msg/Pose": ("position", "orientation"),
    "geometry_msgs/msg/PointStamped": ("point", None),
    "geometry_msgs/msg/TransformStamped": ("transform.translation", "transform.rotation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "nav_msgs/msg/Odometry": ("pose.pose.position", "pose.pose.orientation"),
}
# Types that hold many bodies: the list, a body's name, its position and its orientation.
BODY_FIELDS = {
    "motion_capture_tracking_interfaces/msg/NamedPoseArray": (
        "poses",
        "name",
        "pose.position",
        "pose.orientation",
    ),
    "tf2_msgs/msg/TFMessage": (
        "transforms",
        "child_frame_id",
        "transform.translation",
        "transform.rotation",
    ),
}
SCALAR_FIELDS = {
    APPLIED_THRUST: "delta_thrust",
    OURS + "ThrustCommand": "delta_thrust",
    "std_msgs/msg/Float64": "data",
    "std_msgs/msg/Float32": "data",
    "std_msgs/msg/UInt16": "data",
}
# Types that hold an acceleration, and its fields: @ is x, y or z, and # is 0, 1 or 2.
VECTOR_FIELDS = {
    APPLIED_ACCELERATION: "acceleration.#",
    OURS + "AccelerationCommand": "acceleration.#",
    "geometry_msgs/msg/Vector3": "@",
    "geometry_msgs/msg/Vector3Stamped": "vector.@",
    "geometry_msgs/msg/Accel": "linear.@",
    "geometry_msgs/msg/AccelStamped": "accel.linear.@",
}
BATTERY_FIELDS = {"sensor_msgs/msg/BatteryState": "voltage", FLIGHT_STATUS: "battery_voltage"}
Sources = dict[str, list[tuple[str, str]]]  # signal -> topic and field; several for the motors


def read_topic_signals(bag: Bag, log_format: LogFormat) -> Signals:
    """One row per message of the first state; other topics are held from their last message."""
    sources = _sources(bag, log_format)
    signals: dict[str, list[str]] = defaultdict(list)
    fields: dict[str, list[str]] = defaultdict(list)
    for signal, places in sources.items():
        for topic, field in places:
            signals[topic].append(signal)
            fields[topic].append(field)
    extractors = {topic: _fields_extractor(paths) for topic, paths in fields.items()}
    told = {
        signal: ", ".join(f"{topic}:{field}" for topic, field in places)
        for signal, places in sources.items()
    }
    first = log_format.positions[0]
    if first not in sources:
        base = _pose_topic(bag, log_format)
        extractors[base] = _pose_extractor(bag, base, log_format, extractors.get(base))
        signals[base] = [*POSITION, *QUATERNION, *signals[base]]
        told = dict.fromkeys(POSITION + QUATERNION, base) | told
    else:
        base = sources[first][0][0]

    series = read_series(bag, extractors)
    clock = series[base]
    stamped = np.mean(clock.stamp > 0) > 0.5 and np.mean(np.diff(clock.stamp) > 0) >= 0.5
    told["t"] = f"the {'stamps' if stamped else 'receipt'} of {base}"
    # The answer to a pose arrives just after it, so look half a step ahead.
    ahead = np.minimum(np.diff(clock.received, append=np.inf), usual_step(clock.received)) / 2
    values, motors = {"t": clock.stamp if stamped else clock.received}, []
    for topic, names in signals.items():
        other = series[topic]
        at = clock.received + ahead
        table = clock.values if topic == base else held(other.received, other.values, at)
        values |= dict(zip(names, table.T, strict=True))
        motors += [column for name, column in zip(names, table.T, strict=True) if name == "thrust"]
    if motors:
        values["thrust"] = np.column_stack(motors)
    elif not values.keys() & {"cmd_roll", "roll"}:  # a pose's attitude alone is no command
        values = {name: column for name, column in values.items() if name not in QUATERNION}
    named_height = "z" in sources and not sources["z"][0][1].endswith(("z", "2"))
    in_seconds = log_format.with_units({"t": "s"})
    return Signals(str(bag.path), values, in_seconds, told, upright=named_height)


def _choose_topic(bag: Bag, log_format: LogFormat, signal: str, types: Collection[str]) -> str:
    """The only topic of one of `types`."""
    fitting = topics_of_type(bag, log_format, types)
    if len(fitting) == 1:
        return fitting[0]
    scalar = "z" if signal == "pose" else signal
    if fitting:
        raise _several(bag, signal, fitting)
    raise InputError(
        f"{bag.path}: no topic fits {signal}. The bag holds {_listing(bag, bag.topics)}. If one of"
        f" them has it, name it in the problem file: log: {{topics: {{{scalar}: TOPIC:FIELD}}}}"
    )


def _several(bag: Bag, signal: str, fitting: list[str]) -> InputError:
    return InputError(
        f"{bag.path}: several topics could be {signal}: {_listing(bag, fitting)}. Name one in"
        f" the problem file: log: {{topics: {{{signal}: TOPIC}}}}"
    )


def topics_of_type(bag: Bag, log_format: LogFormat, types: Collection[str]) -> list[str]:
    prefix = _absolute(log_format.namespace).rstrip("/") + "/"
    return [
        topic.name
        for topic in bag.topics.values()
        if topic.type in types and _absolute(topic.name).startswith(prefix)
    ]


def _sources(bag: Bag, log_format: LogFormat) -> Sources:
    """Where each signal is that does not come from a pose."""
    sources: Sources = {}
    for signal, texts in log_format.topics.items():
        places = [text.partition(":")[::2] for text in texts]
        if signal == "acceleration":
            sources |= _vector(bag, _named_topic(bag, places[0][0]), places[0][1])
        elif signal != "pose":
            sources[signal] = [_scalar(bag, _named_topic(bag, t), field) for t, field in places]
    if log_format.weight is None:
        for signal in {*log_format.positions, *log_format.inputs} - sources.keys():
            topic = _same_name(bag, log_format, signal)
            sources[signal] = [_scalar(bag, topic or _choose_topic(bag, log_format, signal, ()))]
        return sources

    needed = [log_format.positions, QUATERNION, TILT, COMMANDED_TILT]
    for group in [*needed, [f"u{axis}" for axis in log_format.axes]]:
        if sources.keys() & set(group) and (rest := [s for s in group if s not in sources]):
            raise InputError(f"log.topics names only some of {', '.join(group)}; add {rest[0]}")
    if log_format.positions[0] not in sources:
        _pose_topic(bag, log_format)  # a bag with no flight in it should be told so first
    if not sources.keys() & {"u", "thrust", *ACCELERATION, *COMMANDED_TILT}:
        theirs = APPLIED_THRUST if log_format.in_room else APPLIED_ACCELERATION
        if topics_of_type(bag, log_format, [theirs]):
            raise wrong_kind(bag.path, log_format)
        sources = (_accelerations if log_format.in_room else _thrust)(bag, log_format) | sources
    elif log_format.in_room and log_format.axes != "xy" and not sources.keys() & {"uz", "thrust"}:
        raise InputError("log.topics names a tilt but no thrust, and the room guards z; add thrust")
    if len(batteries := topics_of_type(bag, log_format, BATTERY_FIELDS)) == 1:
        field = BATTERY_FIELDS[bag.topics[batteries[0]].type]
        sources.setdefault("battery", [(batteries[0], field)])
    return sources


def _thrust(bag: Bag, log_format: LogFormat) -> Sources:
    """A height's input, if the bag has one, and what the policy asked for."""
    is_total = log_format.is_total_thrust or log_format.full_thrust
    if not topics_of_type(bag, log_format, SCALAR_FIELDS) and not is_total:
        return {}
    applied = topics_of_type(bag, log_format, [APPLIED_THRUST])
    topic = applied[0] if len(applied) == 1 else _same_name(bag, log_format, "u")
    topic = topic or _choose_topic(bag, log_format, "u", SCALAR_FIELDS)
    if is_total and not applied:
        return {"thrust": [_scalar(bag, topic)]}
    policies = topics_of_type(bag, log_format, ["std_msgs/msg/Float64"])
    policies = [name for name in policies if name.endswith("policy/delta_thrust")]
    wish = {"u_desired": [_scalar(bag, policies[0])]} if len(policies) == 1 else {}
    return {"u": [_scalar(bag, topic)], **wish}


def _accelerations(bag: Bag, log_format: LogFormat) -> Sources:
    """A room's input. A vector might as well be measured, so its topic must say that it is not."""
    vectors = topics_of_type(bag, log_format, VECTOR_FIELDS)
    policies = [name for name in vectors if name.endswith("policy/acceleration")]
    commands = [name for name in vectors if re.search(COMMANDED_ACCELERATION, name)]
    fitting = topics_of_type(bag, log_format, [APPLIED_ACCELERATION]) or commands or policies
    if len(fitting) > 1:
        raise _several(bag, "acceleration", fitting)
    sources = _vector(bag, fitting[0]) if fitting else {}
    if len(policies) == 1:
        sources |= {f"{name}_desired": at for name, at in _vector(bag, policies[0]).items()}
    return sources


def _same_name(bag: Bag, log_format: LogFormat, signal: str) -> str | None:
    numbers = topics_of_type(bag, log_format, SCALAR_FIELDS)
    fitting = [name for name in numbers if name.rpartition("/")[2] == signal]
    return fitting[0] if len(fitting) == 1 else None


def _scalar(bag: Bag, topic: str, field: str = "") -> tuple[str, str]:
    return topic, field or _usual_field(bag, topic, SCALAR_FIELDS | BATTERY_FIELDS)


def _vector(bag: Bag, topic: str, field: str = "") -> Sources:
    pattern = f"{field}.@" if field else _usual_field(bag, topic, VECTOR_FIELDS)
    return {
        f"u{axis}": [(topic, pattern.replace("@", axis).replace("#", str(index)))]
        for index, axis in enumerate(POSITION)
    }


def _usual_field(bag: Bag, topic: str, fields: dict[str, str]) -> str:
    msgtype = bag.topics[topic].type
    if msgtype not in fields:
        raise InputError(f"{bag.path}: {topic} is a {msgtype}; name its field as {topic}:FIELD")
    return fields[msgtype]


def _named_topic(bag: Bag, name: str) -> str:
    for topic in bag.topics:
        if _absolute(topic) == _absolute(name.strip()):
            return topic
    close = difflib.get_close_matches(name, bag.topics, n=1)
    hint = f" (nearest: {close[0]})" if close else ""
    raise InputError(
        f"{bag.path}: no messages on {name}{hint}. The bag holds {_listing(bag, bag.topics)}"
    )


def _pose_topic(bag: Bag, log_format: LogFormat) -> str:
    if "pose" not in log_format.topics:
        # /tf usually repeats a pose topic, so it counts only when there is nothing else.
        types = {*POSE_FIELDS, *BODY_FIELDS}
        without_tf = types - {"tf2_msgs/msg/TFMessage"}
        has_other = topics_of_type(bag, log_format, without_tf)
        return _choose_topic(bag, log_format, "pose", without_tf if has_other else types)
    topic = _named_topic(bag, log_format.topics["pose"][0])
    if bag.topics[topic].type not in POSE_FIELDS | BODY_FIELDS:
        raise InputError(
            f"{bag.path}: {topic} is a {bag.topics[topic].type}, not a pose; name the field with"
            f" the height instead: log: {{topics: {{z: '{topic}:FIELD'}}}}"
        )
    return topic


def _fields_extractor(fields: list[str]) -> Extractor:
    return lambda message: [*stamp_of(message), *(field_of(message, f) for f in fields)]


def _pose_extractor(
    bag: Bag, topic: str, log_format: LogFormat, more: Extractor | None
) -> Extractor:
    """Gives the stamp, the position and the quaternion, then whatever `more` takes."""
    msgtype = bag.topics[topic].type
    *listing, position, orientation = BODY_FIELDS.get(msgtype) or POSE_FIELDS[msgtype]
    get_position = attrgetter(*(f"{position}.{axis}" for axis in POSITION))
    get_quaternion = attrgetter(*(f"{orientation}.{part}" for part in "xyzw"))
    seen: set[str] = set()

    def pick_body(message: Any) -> Any:
        bodies = {getattr(body, listing[1]): body for body in getattr(message, listing[0])}
        seen.update(bodies)
        if log_format.body is None and len(seen) > 1:
            raise InputError(
                f"{bag.path}: {topic} holds several bodies ({', '.join(sorted(seen))}). Name one"
                " in the problem file: log: {body: NAME}"
            )
        return bodies.get(log_format.body or next(iter(seen), ""))

    def extract(message: Any) -> list[float] | None:
        body = pick_body(message) if listing else message
        if body is None:
            return None
        point = get_position(body)
        quaternion = get_quaternion(body) if orientation else (0.0, 0.0, 0.0, 1.0)
        stamp = stamp_of(body if hasattr(body, "header") else message)
        extra = (more(message) or ())[2:] if more else ()
        # Vicon reports a hidden body at exactly the origin.
        return [*stamp, *(point if any(point) else [np.nan] * 3), *quaternion, *extra]

    return extract


def _absolute(name: str) -> str:
    return "/" + name.lstrip("/")


def _listing(bag: Bag, names: Collection[str]) -> str:
    topics = [bag.topics[name] for name in names]
    shown = [f"{t.name} ({t.type}, {t.count} messages)" for t in topics[:20]]
    return ", ".join(shown) + (", ..." if len(topics) > 20 else "")
