"""What commissioning has seen of each device, and what it makes of that."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from controller.commissioning.steps import Step
from controller.scheduling.model import Asset


class Finding(NamedTuple):
    subject: str  # a device, or an input such as "inputs.demand"
    is_failure: bool  # or else a remark
    kind: str
    message: str
    lines: tuple[str, ...] = ()  # of the site file or a profile, as they should be


@dataclass
class Trial:
    """One device's test."""

    asset: Asset
    steps: list[Step] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    figures: dict[str, float | bool] = field(default_factory=dict)  # what was measured, by a name that ends in its unit

    @property
    def name(self) -> str:
        return self.asset.name

    def fail(self, kind: str, message: str, *lines: str) -> None:
        self.findings.append(Finding(self.name, True, kind, f"{self.name} {message}", lines))

    def remark(self, kind: str, message: str, *lines: str) -> None:
        self.findings.append(Finding(self.name, False, kind, f"{self.name} {message}", lines))
