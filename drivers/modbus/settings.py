"""The settings of a device that control changes, and what they were before, so that a hand-back can restore them.

Nothing is stored between runs. A process that was killed leaves its own values in the device, so a value that could
be ours is not taken for the owner's, and the profile's own value is handed back in its place.
"""

from __future__ import annotations

from drivers.modbus.device import Device
from drivers.modbus.profile import Control, ControlWrite
from drivers.modbus.words import encode


class Setting:
    """The registers of one write of `release` that names a point to `restore`."""

    def __init__(self, release: ControlWrite, control: Control, device: Device, timeout_seconds: int) -> None:
        self._device, self._in_control, self._point = device, control.in_control, release.restore or ""
        self.found: list[int] | None = None  # without it, the write's own values are handed back
        self._usual = release.values
        self._is_changed = self._is_handed_back = False
        timeout = encode(timeout_seconds, control.timeout_type, control.setpoint_format.word_order)
        size = device.profile.points[self._point].size
        self._ours: list[list[int | None]] = []  # what each write of control puts there; None is a setpoint's word
        for write in control.commanding_writes():
            words: list[int | None] = []
            for value in write.values:
                if isinstance(value, int):
                    words.append(value)
                else:
                    words += timeout if value == "timeout" else [None] * control.width_of(value)
            first = release.address - write.address
            if (write.model, write.device_id) == (release.model, release.device_id) and -size < first < len(words):
                self._ours.append([words[at] if 0 <= at < len(words) else None for at in range(first, first + size)])

    def observe(self) -> None:
        """Note a fresh poll. A register may show a hand-back late, so what was found is kept until it does."""
        if (shown := self._shown()) is None:
            return
        if self._is_handed_back and (shown == self.found or not self._could_be_ours(shown)):
            self._is_changed = False
        if not self._is_changed and shown != self.found:
            self.found = None if self._could_be_ours(shown) else shown

    def note_order(self, hands_back: bool, is_done: bool) -> None:
        self._is_changed |= not hands_back
        self._is_handed_back = hands_back and is_done

    def is_in_place(self, is_current: bool) -> bool:
        """Whether it needs no write, since control puts nothing else there, or since a fresh poll shows it."""
        words = self.found or self._usual
        return all(ours == words for ours in self._ours) or (is_current and self._shown() == words)

    def _shown(self) -> list[int] | None:
        return None if self._device.values.get(self._point) is None else self._device.raw[self._point]

    def _could_be_ours(self, words: list[int]) -> bool:
        """A setpoint can have any value, so there only the device's word that it is controlled from outside tells."""
        if any(None in ours for ours in self._ours):
            return any(test.holds(self._device.values) for test in self._in_control)
        return words in self._ours
