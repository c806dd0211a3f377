"""Which channels of NEM12, Green Button and MSCONS files a series is to be read from."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

from controller.errors import InputError
from drivers.files.metered.channels import Channel, Flow
from drivers.files.request import PRICES, Request, Role
from drivers.files.values.units import measure_of

# The flows that are taken for a series without being asked for, best first. No flow is certain to be the renewables:
# what a site exports is only what it did not use.
_DEFAULTS: dict[Role, tuple[Flow, ...]] = {"demand": ("import", "net", "unstated"), "heat": ("heat", "gas")}
_MEANINGS: dict[Flow, str] = {"import": "from the grid", "export": "to the grid", "net": "import less export"}
_MOST_LISTED = 30

Group = list[Channel]  # the parts of one series


def choose(channels: Sequence[Channel], request: Request, where: Sequence[str], place: str) -> list[Group]:
    """The series to sum. None only if the request is optional."""
    role, option = request.role, f"--{request.role}-where"
    if role in PRICES and request.optional:
        return []
    if role in PRICES:
        raise InputError(f"{place}: it holds metered energy, and no prices")
    wanted = _wanted(channels, where, option, place)
    groups = _grouped([each for each in channels if all(_label(each, key) in wanted[key] for key in wanted)])
    if not groups:
        raise InputError(f"{place}: no channel has {' and '.join(where)}; {_choices(_grouped(channels), option)}")
    summed = [key for key, values in wanted.items() if len(values) > 1]

    def is_one(found: list[Group]) -> bool:
        return len({tuple(v for k, v in group[0].labels.items() if k not in summed) for group in found}) == 1

    names_channel = any(key == list(each.labels)[-1] for each in channels for key in wanted)
    if not (is_one(groups) and (names_channel or (wanted and role == "renewable"))):
        by_flow = ([group for group in groups if group[0].flow == flow] for flow in _DEFAULTS.get(role, ()))
        fitting = next(filter(None, by_flow), [])
        fitting = fitting if summed else _without_totals(fitting)
        if not fitting and request.optional and not wanted:
            return []
        if not is_one(fitting):
            problem = f"{role} could be in several channels" if fitting else f"no channel is certain to be {role}"
            raise InputError(f"{place}: {problem}; {_choices(fitting or groups, option, _adds_up(fitting), channels)}")
        groups = fitting
    for key in summed:
        if missing := wanted[key] - {_label(each, key) for group in groups for each in group}:
            raise InputError(
                f"{place}: no channel for {role} has {key}={min(missing)}; {_choices(_grouped(channels), option)}"
            )
    return [_without_power(group) for group in groups]


def name_of(channel: Channel) -> str:
    return " ".join(f"{key}={value}" for key, value in channel.labels.items())


def where_option(role: Role, key: str, value: str) -> str:
    return f"--{role}-where {shlex.quote(f'{key}={value}')}"


def _label(channel: Channel, key: str) -> str:
    return (channel.labels | channel.details).get(key, "").casefold()


def _wanted(channels: Sequence[Channel], where: Sequence[str], option: str, place: str) -> dict[str, set[str]]:
    keys, wanted = {key for each in channels for key in (*each.labels, *each.details)}, dict[str, set[str]]()
    for text in where:
        key, sign, value = (part.strip().casefold() for part in text.partition("="))
        if not sign or key not in keys:
            raise InputError(f"{place}: {option}: {text!r} names no channel; {_choices(_grouped(channels), option)}")
        wanted.setdefault(key, set()).add(value)
    return wanted


def _grouped(channels: Sequence[Channel]) -> list[Group]:
    groups: dict[str, Group] = {}
    for channel in channels:
        groups.setdefault(name_of(channel), []).append(channel)
    return list(groups.values())


def _meter(group: Group) -> str:
    return next(iter(group[0].labels.values()))


def _without_totals(groups: list[Group]) -> list[Group]:
    """Daily or monthly figures beside a load profile of the same meter only repeat it."""

    def is_profile(group: Group) -> bool:
        return any(0 < each.ends[0] - each.starts[0] <= 3600 for each in group)

    profiled = {_meter(group) for group in groups if is_profile(group)}
    return [group for group in groups if is_profile(group) or _meter(group) not in profiled]


def _adds_up(groups: list[Group]) -> bool:
    """Two OBIS codes of one location may well count the same energy."""
    return bool(groups) and (len(set(map(_meter, groups))) == len(groups) or "obis" not in groups[0][0].labels)


def _without_power(group: Group) -> Group:
    """Power beside the energy of the same flow adds nothing, and is often a peak and not a mean."""
    kinds = [measure.kind if (measure := measure_of(each.unit)) else None for each in group]
    with_energy = {each.path for each, kind in zip(group, kinds) if kind == "energy"}
    return [each for each, kind in zip(group, kinds) if kind != "power" or each.path not in with_energy]


def _choices(groups: list[Group], option: str, summable: bool = False, among: Sequence[Channel] = ()) -> str:
    """One line for each series, with the options that choose it."""
    among = among or [group[0] for group in groups]

    def pairs(channel: Channel) -> list[str]:
        last = list(channel.labels)[-1]
        telling = [key for key in channel.labels if key == last or len({_label(each, key) for each in among}) > 1]
        return [f"{option} {shlex.quote(f'{key}={channel.labels[key]}')}" for key in telling]

    def about(channel: Channel) -> str:
        words = _MEANINGS.get(channel.flow, channel.flow if channel.flow in ("gas", "heat") else ""), channel.unit
        return ", ".join(filter(None, words)) or "of an unknown kind"

    listed = [group[0] for group in groups[:_MOST_LISTED]]
    lines = [f"{about(each)}: {' '.join(pairs(each))}" for each in listed]
    if len(groups) > _MOST_LISTED:
        lines.append(f"and {len(groups) - _MOST_LISTED:,} more")
    elif summable:
        lines.append(f"their sum: {' '.join(dict.fromkeys(pair for each in listed for pair in pairs(each)))}")
    return "\n  ".join(["choose with one of these:", *lines])
