"""The manual's table of devices, made from the shipped profiles: `python -m drivers.modbus.table`."""

from __future__ import annotations

from drivers.modbus.profile import SHIPPED, load_profile, shipped_names


def device_table() -> str:
    lines = ["| Profile | Device | Gives | Tried on hardware | Source | Notes |", "|---|---|---|---|---|---|"]
    for name, profile in sorted(
        ((n, load_profile(n, SHIPPED)) for n in shipped_names()), key=lambda row: row[1].kind == "meter"
    ):
        if profile.commands:
            gives = (
                "start, stop" + ", setpoint" * bool(profile.commands.setpoint) + ", heartbeat" * bool(profile.heartbeat)
            )
        else:
            gives = ", ".join(f"`{point}`" for point in profile.points if not point.endswith("_sf"))
        lines.append(f"| `{name}` | {profile.title} | {gives} | no | {profile.source} | {profile.notes} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(device_table())
