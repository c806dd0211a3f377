"""The site file's keys for BACnet devices and their objects."""

from __future__ import annotations

import re
from ipaddress import IPv4Address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.site.tables import Table

ANY_INSTANCE = 4_194_303  # a device answers to this number as well as to its own
BINARY_TYPES = ("binary-input", "binary-output", "binary-value")
NUMERIC_TYPES = (
    "analog-input",
    "analog-output",
    "analog-value",
    "large-analog-value",
    "integer-value",
    "positive-integer-value",
    "accumulator",
    "pulse-converter",
)
_MSTP_BROADCAST = 255


def _one_host(host: str) -> str:
    try:
        address = IPv4Address(host)
    except ValueError:
        raise ValueError("should be an IPv4 address alone, such as 192.168.1.20; the port has its own key") from None
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError(f"{host} is not the address of one device")
    return host


def _object_name(text: str) -> str:
    """An object as `probe` lists it. Other tools put a comma in place of the colon."""
    match = re.fullmatch(r"([a-z-]+)[:,] ?([0-9]{1,7})", text)
    if not match or int(match[2]) >= ANY_INSTANCE:
        raise ValueError(f'should be a type and an instance number below {ANY_INSTANCE}, such as "analog-input:3"')
    if match[1] not in NUMERIC_TYPES + BINARY_TYPES:
        raise ValueError(f"{match[1]} is not a type that can be read: {', '.join(NUMERIC_TYPES + BINARY_TYPES)}")
    return f"{match[1]}:{int(match[2])}"


ObjectName = Annotated[str, AfterValidator(_object_name)]


class BacnetKeys(Table):
    host: Annotated[str, AfterValidator(_one_host)]
    port: Annotated[int, Field(ge=1, le=65535)] = 47808
    instance: Annotated[int, Field(ge=0, lt=ANY_INSTANCE)]
    check_instance: bool = True
    network: Annotated[int, Field(ge=1, le=65534)] | None = None
    mac: int | str | None = None
    local_port: Annotated[int, Field(ge=0, le=65535)] = 0
    timeout_seconds: Annotated[float, Field(ge=0.01, le=30)] = 3

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if (self.network is None) != (self.mac is None):
            raise ValueError("network and mac go together, for a device behind a router")
        is_number = isinstance(self.mac, int) and 0 <= self.mac < _MSTP_BROADCAST
        is_bytes = isinstance(self.mac, str) and re.fullmatch(r"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){1,6}", self.mac)
        if self.mac is not None and not (is_number or is_bytes):
            raise ValueError('mac is a number from 0 to 254 without quotes, or bytes such as "c0:a8:01:14:ba:c0"')
        return self

    @property
    def station(self) -> tuple[int, bytes] | None:
        """The network number and MAC address of a device behind a router."""
        if self.network is None or self.mac is None:
            return None
        mac = bytes([self.mac]) if isinstance(self.mac, int) else bytes.fromhex(self.mac.replace(":", ""))
        return self.network, mac

    @property
    def place(self) -> str:
        router = f"{self.host}:{self.port}"
        return router if self.network is None else f"MAC {self.mac} on network {self.network} behind {router}"
