"""The manual's table of devices, made from the shipped profiles: `python -m drivers.modbus.table`."""

from __future__ import annotations

from drivers.modbus.profile import KINDS, SHIPPED, Profile, load_profile, shipped_names

_GENERIC_ASIDE = " (a PLC that you program, and the simulator)"  # the manual says it once


def _gives(profile: Profile) -> str:
    if profile.commands:
        return "start, stop" + ", setpoint" * bool(profile.commands.setpoint) + ", heartbeat" * bool(profile.heartbeat)
    if control := profile.control:
        fixed = f", a fixed timeout of {control.fixed_timeout_seconds:g} s" if control.fixed_timeout_seconds else ""
        return (
            ("an inverter's limit" if profile.kind == "inverter" else f"a {profile.kind}'s setpoint")
            + ", read-back" * bool(control.in_control)
            + ", timeout" * control.arms_timeout
            + fixed
            + ", limits" * bool(profile.limit_points())
        )
    return ", ".join(f"`{point}`" for point in profile.points if not point.endswith("_sf"))


def device_table() -> str:
    lines = ["| Profile | Device | Gives | Source |", "|---|---|---|---|"]
    profiles = {name: load_profile(name, SHIPPED) for name in shipped_names()}
    for name, profile in sorted(profiles.items(), key=lambda row: KINDS.index(row[1].kind)):
        device = profile.title.removesuffix(_GENERIC_ASIDE)
        lines.append(f"| `{name}` | {device} | {_gives(profile)} | {profile.source} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(device_table())
