"""Which topic of a bag holds which signal, for bags that our recorder did not write."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Collection
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .bag_fields import Extractor, Series, field_of, read_series, stamp_of
from .bag_storage import Bag
from .flight_log import usual_step
from .log_format import QUATERNION, LogFormat
from .message_types import APPLIED_THRUST, OURS
from .signals import Signals

LONGEST_HOLD = 0.5  # s; an older value counts as unknown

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


def read_topic_signals(bag: Bag, log_format: LogFormat) -> Signals:
    """One row per message of the first state; other topics are held from their last message."""
    sources = _sources(bag, log_format)
    extractors: dict[str, Extractor] = {}
    signals: dict[str, list[str]] = defaultdict(list)
    for signal, (topic, _) in sources.items():
        signals[topic].append(signal)
    for topic, names in signals.items():
        extractors[topic] = _fields_extractor([sources[name][1] for name in names])
    height = log_format.positions[0]
    if height not in sources:
        base = _pose_topic(bag, log_format)
        extractors[base] = _pose_extractor(bag, base, log_format, extractors.get(base))
        signals[base] = [height, *QUATERNION, *signals[base]]
    else:
        base = sources[height][0]

    series = read_series(bag, extractors)
    clock = series[base]
    stamped = np.mean(clock.stamp > 0) > 0.5 and np.mean(np.diff(clock.stamp) > 0) >= 0.5
    t = clock.stamp if stamped else clock.received
    # The answer to a pose arrives just after it, so look half a step ahead.
    ahead = np.minimum(np.diff(clock.received, append=np.inf), usual_step(clock.received)) / 2
    values = {"t": t}
    for topic, names in signals.items():
        table = clock.values if topic == base else _held(series[topic], clock.received + ahead)
        values |= dict(zip(names, table.T, strict=True))
    return Signals(str(bag.path), values, log_format.with_units({"t": "s"}))


def _choose_topic(bag: Bag, log_format: LogFormat, signal: str, types: Collection[str]) -> str:
    """The only topic of one of `types`."""
    fitting = topics_of_type(bag, log_format, types)
    if len(fitting) == 1:
        return fitting[0]
    scalar = "z" if signal == "pose" else signal
    if fitting:
        raise InputError(
            f"{bag.path}: several topics could be {signal}: {_listing(bag, fitting)}. Name one in"
            f" the problem file: log: {{topics: {{{signal}: TOPIC}}}}"
        )
    raise InputError(
        f"{bag.path}: no topic fits {signal}. The bag holds {_listing(bag, bag.topics)}. If one of"
        f" them has it, name it in the problem file: log: {{topics: {{{scalar}: TOPIC:FIELD}}}}"
    )


def topics_of_type(bag: Bag, log_format: LogFormat, types: Collection[str]) -> list[str]:
    prefix = _absolute(log_format.namespace).rstrip("/") + "/"
    return [
        topic.name
        for topic in bag.topics.values()
        if topic.type in types and _absolute(topic.name).startswith(prefix)
    ]


def _sources(bag: Bag, log_format: LogFormat) -> dict[str, tuple[str, str]]:
    """Topic and field of each signal that does not come from a pose."""
    sources = {}
    for signal, text in log_format.topics.items():
        if signal != "pose":
            name, _, field = text.partition(":")
            sources[signal] = _scalar(bag, _named_topic(bag, name), field)
    is_flight = log_format.weight is not None
    if is_flight and log_format.positions[0] not in sources:
        _pose_topic(bag, log_format)  # a bag with no flight in it should be told so first
    for signal in log_format.inputs if is_flight else log_format.positions + log_format.inputs:
        if signal in sources:
            continue
        fitting = topics_of_type(bag, log_format, SCALAR_FIELDS)
        same_name = [name for name in fitting if name.rpartition("/")[2] == signal]
        applied = topics_of_type(bag, log_format, [APPLIED_THRUST]) if is_flight else []
        if len(best := applied or same_name) != 1:
            best = [_choose_topic(bag, log_format, signal, SCALAR_FIELDS if is_flight else ())]
        sources[signal] = _scalar(bag, best[0], "")
    policies = topics_of_type(bag, log_format, ["std_msgs/msg/Float64"])
    policies = [name for name in policies if name.endswith("policy/delta_thrust")]
    if len(policies) == 1 and not log_format.is_total_thrust:
        sources.setdefault("u_desired", (policies[0], "data"))
    return sources


def _scalar(bag: Bag, topic: str, field: str) -> tuple[str, str]:
    msgtype = bag.topics[topic].type
    if not field and msgtype not in SCALAR_FIELDS:
        raise InputError(f"{bag.path}: {topic} is a {msgtype}; name its field as {topic}:FIELD")
    return topic, field or SCALAR_FIELDS[msgtype]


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
    topic = _named_topic(bag, log_format.topics["pose"])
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
    """Gives the stamp, the height and the quaternion, then whatever `more` takes."""
    msgtype = bag.topics[topic].type
    *listing, position, orientation = BODY_FIELDS.get(msgtype) or POSE_FIELDS[msgtype]
    get_position = attrgetter(*(f"{position}.{axis}" for axis in (log_format.up, *"xyz")))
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
        height, *point = get_position(body)
        quaternion = get_quaternion(body) if orientation else (0.0, 0.0, 0.0, 1.0)
        stamp = stamp_of(body if hasattr(body, "header") else message)
        extra = (more(message) or ())[2:] if more else ()
        # Vicon reports a hidden body at exactly the origin.
        return [*stamp, height if any(point) else np.nan, *quaternion, *extra]

    return extract


def _held(series: Series, times: Array) -> Array:
    order = np.argsort(series.received, kind="stable")
    latest = np.searchsorted(series.received[order], times, side="right") - 1
    known = (latest >= 0) & (times - series.received[order][latest] <= LONGEST_HOLD)
    return np.where(known[:, None], series.values[order][latest], np.nan)


def _absolute(name: str) -> str:
    return "/" + name.lstrip("/")


def _listing(bag: Bag, names: Collection[str]) -> str:
    topics = [bag.topics[name] for name in names]
    shown = [f"{t.name} ({t.type}, {t.count} messages)" for t in topics[:20]]
    return ", ".join(shown) + (", ..." if len(topics) > 20 else "")
