"""The two read requests and their answers, as datagrams. bacpypes3 encodes and decodes them.

Its application layer is left out, since that is a device of its own: it answers requests, and broadcasts to find
routers. Nothing here can write, or be written to.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from bacpypes3 import apdu, basetypes, npdu
from bacpypes3.pdu import PDU, RemoteStation
from bacpypes3.primitivedata import BitString, CharacterString, ObjectIdentifier, TagClass, TagNumber

Station = tuple[int, bytes]  # a network number and a MAC address

_UNICAST = b"\x81\x0a"  # BACnet/IP's Original-Unicast-NPDU; the datagram's length follows
_HEADER_BYTES = 4
_ACCEPTS_1476_BYTES = 5
_HOPS = 255
_ENUMERATIONS = {"units": basetypes.EngineeringUnits, "reliability": basetypes.Reliability}
# The standard has these units, but bacpypes3 has no names for them.
NEWER_UNITS = {47856: "mega-btus-per-hour", 47867: "megajoules-per-hour", 47925: "gigajoules"}
_NUMBERS = (TagNumber.boolean, TagNumber.unsigned, TagNumber.integer, TagNumber.real, TagNumber.double)
_TOO_LONG = ("segmentation-not-supported", "buffer-overflow", "apdu-too-long")
_LARGEST_POWER_OF_TEN = 30


class BacnetError(Exception):
    """A device gave no usable answer."""


class NoAnswerError(BacnetError):
    pass


class RefusedError(BacnetError):
    """The device is there, but gave an error, a reject or an abort, or an answer that makes no sense."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the device answers {cause}")
        self.cause, self.is_too_long = cause, cause in _TOO_LONG


class Property(NamedTuple):
    object: str  # such as "analog-input:3"
    name: str
    array_index: int | None = None


class Unreadable(NamedTuple):
    """Stands for a property that the device did not give."""

    cause: str


# An enumeration is given by its name if that is known, status flags as bits, and a list of objects as their names.
Value = float | str | list[int] | list[str] | Unreadable


class Reply(NamedTuple):
    station: Station | None
    invoke_id: int
    body: Any


class RouterRefusal(NamedTuple):
    network: int


def request(properties: Sequence[Property], invoke_id: int, station: Station | None) -> bytes:
    """ReadProperty for one property, and ReadPropertyMultiple for more. It accepts no segmented answer."""

    def reference(each: Property) -> dict[str, Any]:
        index = {} if each.array_index is None else {"propertyArrayIndex": each.array_index}
        return {"propertyIdentifier": basetypes.PropertyIdentifier(each.name), **index}

    if len(properties) == 1:
        service = apdu.ReadPropertyRequest(
            objectIdentifier=_identifier(properties[0].object), **reference(properties[0])
        )
    else:
        specifications = [
            basetypes.ReadAccessSpecification(
                objectIdentifier=_identifier(name),
                listOfPropertyReferences=[basetypes.PropertyReference(**reference(each)) for each in group],
            )
            for name, group in groupby(properties, lambda each: each.object)
        ]
        service = apdu.ReadPropertyMultipleRequest(listOfReadAccessSpecs=specifications)
    message = service.encode()
    message.apduSeg = message.apduMor = message.apduSA = False
    message.apduMaxSegs, message.apduMaxResp, message.apduInvokeID = 0, _ACCEPTS_1476_BYTES, invoke_id
    packet = npdu.NPDU(message.encode().pduData, expectingReply=True)
    if station:
        packet.npduDADR, packet.npduHopCount = RemoteStation(*station), _HOPS
    data = bytes(packet.encode().pduData)
    return _UNICAST + struct.pack(">H", _HEADER_BYTES + len(data)) + data


def reply_in(datagram: bytes) -> Reply | RouterRefusal | None:
    """None for all that is not an answer, such as another device's request."""
    if datagram[:_HEADER_BYTES] != _UNICAST + struct.pack(">H", len(datagram)):
        return None
    try:
        packet = npdu.NPDU.decode(PDU(datagram[_HEADER_BYTES:]))
        if packet.npduNetMessage == npdu.NPCI.rejectMessageToNetwork:
            return RouterRefusal(struct.unpack(">xH", packet.pduData)[0])
        if packet.npduNetMessage is not None:
            return None
        body = apdu.APDU.decode(PDU(packet.pduData))
    except Exception:  # bacpypes3 has no one type of error for bytes that it cannot decode
        return None
    if not isinstance(body, apdu.ComplexAckPDU | apdu.ErrorPDU | apdu.RejectPDU | apdu.AbortPDU):
        return None
    source = packet.npduSADR
    return Reply(None if source is None else (source.addrNet, bytes(source.addrAddr)), body.apduInvokeID, body)


def values_in(reply: Reply) -> dict[Property, Value]:
    """The properties as the answer itself names them, so that one can never be taken for another."""
    body = reply.body
    if isinstance(body, apdu.RejectPDU | apdu.AbortPDU):
        raise RefusedError(str(body.apduAbortRejectReason))
    if getattr(body, "apduSeg", False):
        raise RefusedError("apdu-too-long")
    try:
        answer = apdu.APCISequence.decode(body)
        if not isinstance(answer, apdu.ErrorPDU):
            return _values(answer)
        cause = str(answer.errorCode)
    except Exception:  # as in reply_in
        cause = "with a message that cannot be decoded"
    raise RefusedError(cause)


def _values(answer: Any) -> dict[Property, Value]:
    def named(identifier: Any, item: Any) -> Property:
        index = item.propertyArrayIndex
        return Property(_object_name(identifier), str(item.propertyIdentifier), None if index is None else int(index))

    if isinstance(answer, apdu.ReadPropertyACK):
        key = named(answer.objectIdentifier, answer)
        return {key: _plain(key.name, answer.propertyValue)}
    values: dict[Property, Value] = {}
    for result in answer.listOfReadAccessResults:
        for item in result.listOfResults:
            key, error = named(result.objectIdentifier, item), item.readResult.propertyAccessError
            given = item.readResult.propertyValue
            values[key] = _plain(key.name, given) if error is None else Unreadable(str(error.errorCode))
    return values


def _plain(name: str, encoded: Any) -> Value:
    tags = [tag for tag in encoded.tagList if tag.tag_class in (TagClass.application, TagClass.context)]
    if name == "scale":
        scale = encoded.cast_out(basetypes.Scale)
        if scale.floatScale is not None:
            return float(scale.floatScale)
        if abs(scale.integerScale) <= _LARGEST_POWER_OF_TEN:
            return 10.0 ** int(scale.integerScale)
    if tags and all(tag.tag_class == TagClass.application for tag in tags):
        if all(tag.tag_number == TagNumber.objectIdentifier for tag in tags):
            return [_object_name(tag.app_to_object()) for tag in tags]
        if len(tags) == 1:
            kind, value = tags[0].tag_number, tags[0].app_to_object()
            if kind == TagNumber.enumerated and name == "units" and int(value) in NEWER_UNITS:
                return NEWER_UNITS[int(value)]
            if kind == TagNumber.enumerated and name in _ENUMERATIONS:
                return str(_ENUMERATIONS[name](int(value)))
            if kind == TagNumber.enumerated or kind in _NUMBERS:
                return float(value)
            if isinstance(value, CharacterString):
                return str(value)
            if isinstance(value, BitString):
                return [int(bit) for bit in value]
    return Unreadable("with a value of an unexpected type")


def _identifier(name: str) -> Any:
    kind, _, instance = name.partition(":")
    return ObjectIdentifier((int(kind) if kind.isdigit() else kind, int(instance)))


def _object_name(identifier: Any) -> str:
    return f"{identifier[0]!s}:{identifier[1]}"
