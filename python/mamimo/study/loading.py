"""Turns a study file into cases, and checks every one of them before any work starts."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..base.schema import check, choose, listed, plain_keys
from ..base.textfiles import MAX_YAML_BYTES, parse_yaml, read_text
from ..errors import InputError, suggest
from ..frame.description import build_frame
from ..receivers.table import find_receiver, receiver_kinds
from ..sim.models.table import read_channel
from .axes import Step, Value, find_axis, read_axis, shown, with_key
from .cases import Case, Scene, digest, scene_of
from .description import Conditions, Figure, StudyKeys, anchored, frame_keys, merged, read_keys
from .metrics import COLUMNS, DISTRIBUTION, METRICS
from .worker import check_case

MAX_ROWS = 10_000
MAX_PANELS = 6  # along one side of a figure
_ENTRY_KEYS = ("name", "label", "frame", "channel", "fixed", "settings")

StudySource = Mapping[str, Any] | str | os.PathLike[str]


class Row(NamedTuple):
    receiver: str  # its label
    point: dict[str, Value]  # by axis
    case: Case


@dataclass(frozen=True)
class Study:
    name: str
    text: str  # as it was written
    keys: StudyKeys
    axes: dict[str, list[Value]]  # but for the one that `best` chooses along
    rows: list[Row]

    @property
    def columns(self) -> list[str]:
        """Those that say what a row is."""
        return ["receiver", *self.axes, *([self.keys.best] if self.keys.best else [])]

    @property
    def title(self) -> str:
        return self.keys.title or self.name


@dataclass(frozen=True)
class _Entry:
    """One item of `receivers`."""

    place: str
    name: str
    label: str
    settings: dict[str, Any]
    frame: dict[str, Any]
    channel: dict[str, Any]
    fixed: list[str | None]  # the axes that it ignores

    def follows(self, setting: list[str]) -> bool:
        """An axis sets what the receiver has, unless the entry sets it itself."""
        known = receiver_kinds()[self.name].settings.model_fields
        return setting[0] in known and ".".join(setting) not in self.settings


def _channel_keys(given: Any, place: str) -> dict[str, Any]:
    if not isinstance(given, (str, dict)):
        raise InputError(f"{place}: channel must be a model's name, or {{model: NAME, ...}}.")
    return {"model": given} if isinstance(given, str) else given


def _changed_frame(base: dict[str, Any], given: Any, folder: Path, place: str) -> dict[str, Any]:
    """Keys change the frame, and a file replaces it."""
    keys = frame_keys(given, folder, place)
    return merged(base, keys) if isinstance(given, dict) else keys


_CODE_FILE = re.compile(r".*\.(py|so):")


def _entry(given: Any, keys: StudyKeys, folder: Path, place: str) -> _Entry:
    given = {"name": given} if isinstance(given, str) else given
    name = choose(given, "name", list(receiver_kinds()), place)
    if not isinstance(given.get("settings", {}), dict):
        raise InputError(f"{place}: settings must be a set of keys, written {{key: value, ...}}.")
    settings = given.get("settings", {}) | {k: v for k, v in given.items() if k not in _ENTRY_KEYS}
    described = ", ".join(f"{k}={_CODE_FILE.sub('', str(shown(v)))}" for k, v in settings.items())
    fixed = []
    for axis in plain_keys(dict.fromkeys(map(str, listed(given.get("fixed", []))))):
        fixed.append(find_axis(axis, list(keys.axes)))
        if fixed[-1] is None:
            raise InputError(f"{place}: fixed names no axis {axis}; {suggest(axis, keys.axes)}")
    return _Entry(
        place,
        name,
        str(given.get("label") or (f"{name} ({described})" if settings else name)),
        settings,
        _changed_frame(
            frame_keys(keys.frame or {}, folder, place), given.get("frame", {}), folder, place
        ),
        merged(*(_channel_keys(c, place) for c in (keys.channel, given.get("channel", {})))),
        fixed,
    )


def _with_users(frame: dict[str, Any], count: int) -> dict[str, Any]:
    """5G users are a list: it is cut short, or continued like its first on the free ports."""
    users = frame.get("users")
    if not (isinstance(users, list) and users and all(isinstance(u, dict) for u in users)):
        return frame | {"users": count}
    users = users[:count]

    def free(key: str, first: int) -> int:
        taken = {shown(user.get(key)) for user in users}
        return next(n for n in itertools.count(first) if n not in taken)

    while len(users) < count:
        users.append(users[0] | {"port": free("port", 0), "rnti": free("rnti", 100)})
    return frame | {"users": users}


class _Planner:
    """Makes each scene, and tries each receiver in it, once."""

    def __init__(self, keys: StudyKeys, folder: Path) -> None:
        self._keys, self._folder = keys, folder
        self._scenes: dict[str, Scene] = {}
        self._tried: set[tuple[str, str]] = set()

    def _keys_at(self, entry: _Entry, steps: dict[str, Step]) -> dict[str, Any]:
        own = {key: getattr(self._keys, key) for key in Conditions.model_fields}
        own |= {"frame": entry.frame, "channel": entry.channel, "receiver": entry.settings}
        for axis, step in steps.items():
            for key, value in () if axis in entry.fixed else step.changes.items():
                path = key.split(".")
                if key == "frame":
                    value = _changed_frame(own[key], value, self._folder, "axes")
                elif key == "channel":
                    value = merged(own[key], _channel_keys(value, "axes"))
                elif path[0] == "receiver" and not entry.follows(path[1:]):
                    continue
                own = with_key(own, path, value)
        return dict(anchored(own, self._folder))

    def case(self, entry: _Entry, steps: dict[str, Step]) -> Case:
        own = self._keys_at(entry, steps)
        plain = {key: own[key] for key in Conditions.model_fields if own[key] is not None}
        at = check(Conditions, plain, "the study")
        if not own["frame"]:
            raise InputError("the key frame is missing; name a description, or write its keys.")
        if at.users and "schedule" in own["frame"]:
            raise InputError("the schedule says who sends, so leave users out.")
        described = _with_users(own["frame"], at.users) if at.users else own["frame"]
        key = digest(described, own["channel"], at.antennas)
        if key not in self._scenes:
            frame = build_frame(described, "frame", self._folder, None)
            frame.check_antennas(at.antennas)
            model = read_channel(own["channel"])
            self._scenes[key] = scene_of(
                frame, model, at.antennas, self._keys.seed, self._keys.domain, self._keys.harq
            )
        settings = find_receiver(entry.name, own["receiver"]).settings
        case = Case(self._scenes[key], entry.name, settings, at.snr)
        if (key, case.receiver_key) not in self._tried:
            check_case(case)
            self._tried.add((key, case.receiver_key))
        return case


def _check_figure(figure: Figure, axes: dict[str, list[Value]], place: str) -> None:
    names = [*METRICS, DISTRIBUTION]
    figure.y = choose({"y": figure.y}, "y", names, place)
    for name in plain_keys(dict.fromkeys([*figure.where, *([figure.x] if figure.x else [])])):
        axis = find_axis(name, list(axes))
        if axis is None:
            raise InputError(f"{place}: there is no axis {name}; {suggest(name, axes)}")
        if name not in figure.where:
            figure.x = axis
        elif shown(figure.where[name]) not in axes[axis]:
            values = ", ".join(map(str, axes[axis]))
            raise InputError(f"{place}: where.{name} is not on that axis; use one of {values}.")


def _check_panels(figure: Figure, axes: dict[str, list[Value]], place: str) -> None:
    taken = [figure.x, *(find_axis(name, list(axes)) for name in figure.where)]
    for index, name in enumerate(plain_keys(dict.fromkeys(figure.panels))):
        axis = find_axis(name, list(axes))
        if axis is None:
            raise InputError(f"{place}: there is no axis {name}; {suggest(name, axes)}")
        if axis in taken or len(axes[axis]) > MAX_PANELS:
            raise InputError(
                f"{place}: {name} cannot make panels; name an axis of at most {MAX_PANELS} values "
                "that is not in x or where."
            )
        figure.panels[index] = axis
        taken.append(axis)
    if len(set(figure.panels)) < len(figure.panels):
        raise InputError(f"{place}: panels names an axis twice; keep one.")


def _check_names(entries: list[_Entry], axes: dict[str, list[Step]], place: str) -> None:
    for name in set(axes) & set(COLUMNS):
        raise InputError(f"{place}: axes.{name} has the name of a result; give it another.")
    for index, entry in enumerate(entries):
        if any(entry.label == other.label for other in entries[:index]):
            raise InputError(f"{entry.place}: {entry.label!r} stands twice; give it its own label.")
    settings = {s for e in entries for s in receiver_kinds()[e.name].settings.model_fields}
    setters: dict[str, str] = {}
    for name, steps in axes.items():
        for key in dict.fromkeys(key for step in steps for key in step.changes):
            if setters.setdefault(key, name) != name:
                raise InputError(
                    f"{place}: axes.{name} and axes.{setters[key]} both set {key}; keep one."
                )
            path = key.split(".")
            if path[0] == "receiver" and path[1] not in settings:
                raise InputError(
                    f"{place}: axes.{name}: no receiver here has the setting {path[1]}; "
                    f"{suggest(path[1], sorted(settings))}"
                )


def _as_text(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _as_text(value) for key, value in given.items()}
    return [_as_text(value) for value in given] if isinstance(given, list) else shown(given)


def load_study(source: StudySource, quick: bool = False) -> Study:
    """The study in a YAML file or a mapping. Raises InputError for any mistake in it."""
    if isinstance(source, Mapping):
        name, place, folder = "study", "study", Path.cwd()
        keys = read_keys(source, folder, place, quick)
        text = yaml.safe_dump(_as_text(keys.model_dump(exclude_defaults=True)), sort_keys=False)
    else:
        path = Path(source).expanduser()
        name, place, folder = path.name.split(".")[0], str(path), path.absolute().parent
        text = read_text(path, MAX_YAML_BYTES)
        keys = read_keys(parse_yaml(text, place), folder, place, quick)
    for key in Conditions.model_fields:
        if isinstance(getattr(keys, key), (list, dict)):
            raise InputError(f"{place}: {key} takes one value; to vary it, put it under axes.")
    axes = {axis: read_axis(axis, given, place) for axis, given in keys.axes.items()}
    if math.prod(map(len, axes.values())) * len(keys.receivers) > MAX_ROWS:
        raise InputError(f"{place}: axes times receivers is over {MAX_ROWS} rows; split the study.")
    entries = [
        _entry(given, keys, folder, f"{place}: receivers[{index}]")
        for index, given in enumerate(keys.receivers)
    ]
    _check_names(entries, axes, place)
    values = {axis: [step.value for step in steps] for axis, steps in axes.items()}
    if keys.best:
        (name_given,) = plain_keys({keys.best: None})
        keys.best = find_axis(name_given, list(axes))
        if keys.best is None:
            raise InputError(
                f"{place}: best names no axis {name_given}; {suggest(name_given, axes)}"
            )
        del values[keys.best]
    for index, figure in enumerate(keys.figures or []):
        _check_figure(figure, values, f"{place}: figures[{index}]")
        _check_panels(figure, values, f"{place}: figures[{index}]")

    planner, rows = _Planner(keys, folder), []
    for entry, chosen in itertools.product(entries, itertools.product(*axes.values())):
        steps = dict(zip(axes, chosen, strict=True))
        point = {axis: step.value for axis, step in steps.items()}
        try:
            rows.append(Row(entry.label, point, planner.case(entry, steps)))
        except InputError as error:
            where = "".join(f", axes.{axis} = {value}" for axis, value in point.items())
            cause = str(error).removeprefix("the study: ")
            item = entry.place.removeprefix(f"{place}: ")
            raise InputError(f"{place}: {cause} (At {item}{where}.)") from None
    return Study(name, text, keys, values, rows)
