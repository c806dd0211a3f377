"""The shapes of the API's answers. Times are UTC in ISO 8601."""

from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from pydantic import BaseModel, create_model

from api.weather import Weather
from controller.runtime.checkpoint import GridMode
from controller.runtime.operator.alarms import AlarmKind
from controller.runtime.operator.overrides import OverrideMode
from controller.runtime.ports import FlexibleFault, Phase, Quality, UnitFault
from controller.runtime.tick import Mode
from controller.scheduling.flows import OPTIONAL, Role
from controller.scheduling.guarantee import Guarantee
from controller.scheduling.quantities import Carrier

T = TypeVar("T")


class Problem(BaseModel):
    detail: str


class Health(BaseModel):
    ok: bool
    detail: str


class UnitSlot(BaseModel):
    name: str
    on: bool
    setpoint_kw: float


class UnitDecision(UnitSlot):
    reason: str


class UnitNow(UnitDecision):
    """`on` and `setpoint_kw` are what was last written. The slot's aim may wait for a ramp or a timer."""

    slot_on: bool
    slot_setpoint_kw: float


class FlexibleDecision(BaseModel):
    """A battery's power is positive when it discharges. A converter's means what its kind says."""

    name: str
    setpoint_kw: float
    reason: str


class BatteryDecision(FlexibleDecision):
    level_kwh: float | None


class FlexibleNow(FlexibleDecision):
    """`setpoint_kw` is what was last written. Ticks move it away from the slot's aim as the load changes."""

    in_control: bool  # false while the device is left to its own control
    slot_setpoint_kw: float


class Loads(BaseModel):
    demand_kw: float
    renewable_kw: float
    heat_kw: float
    price_per_kwh: float


class DecidedLoads(Loads):
    cold_kw: float = 0.0  # these two are there only at a site that has them
    own_gas_kw: float = 0.0


class CommonFlows(Loads):
    generation_kw: float
    unit_heat_kw: float
    import_kw: float
    export_kw: float
    boiler_kw: float
    dumped_kw: float
    tank_kwh: float


class Flows(CommonFlows):
    """The figures of flexible devices are totals, and 0 at a site that has none."""

    battery_kw: float  # positive when they discharge
    battery_kwh: float
    heater_kw: float
    heater_heat_kw: float
    curtailed_kw: float  # the part of renewable_kw that the inverters give up
    cold_kw: float  # the cooling load, whose power is not in demand_kw
    chiller_kw: float  # the power that the commanded chillers draw
    chiller_heat_kw: float
    chiller_cold_kw: float
    own_cold_kw: float  # from the site's own chillers
    own_cooling_kw: float  # the power that those draw
    wasted_cold_kw: float
    cold_kwh: float
    boiler_heat_kw: float  # of the commanded boilers
    own_gas_kw: float  # the gas that arrives
    burnt_gas_kw: float
    backup_gas_kw: float
    flared_kw: float
    gas_kwh: float
    unserved_kw: float  # at an off-grid site: the size of the loads that are shed


class PlannedSlot(Flows):
    slot_start: str
    units: list[UnitSlot]


class Schedule(BaseModel):
    slot_start: str
    slot_minutes: int
    decided_by: Literal["chase", "plan", "holds", "stop-loss", "rule"] | None
    units: list[UnitNow]
    batteries: list[FlexibleNow]
    heaters: list[FlexibleNow]
    chillers: list[FlexibleNow]
    boilers: list[FlexibleNow]
    inverters: list[FlexibleNow]
    generation_cap_kw: float | None
    plan: list[PlannedSlot]


class Override(BaseModel):
    unit: str  # or a flexible device
    mode: OverrideMode
    setpoint_kw: float | None
    force: bool
    reason: str
    author: str
    created_at: str
    acts_at: str | None  # when the unit's limits let it obey; null while it waits for a fault or islanding to end
    expires_at: str | None
    starts_at: str | None = None  # null if it began at once


class Receipt(BaseModel):
    stored: bool
    warning: str | None = None


class OverrideReceipt(Override, Receipt):
    pass


class UnitStatus(UnitNow):
    wanted_on: bool  # differs from `on` while a start or stop has not reached the device
    phase: Phase | None  # null while it does not answer
    output_kw: float | None
    capacity_kw: float
    min_output_kw: float
    heat_kw: float | None  # from its own meter, or else from its output and the site file
    heat_quality: Quality
    fuel_kw: float | None  # likewise; null without [fuel]
    fuel_quality: Quality
    fault: UnitFault | None
    link_error: str | None
    failures: int
    minutes_in_state: float | None
    start_wait_minutes: float
    stop_wait_minutes: float
    run_hours: float
    starts_last_24h: int
    chase_on: bool  # what CHASE alone would have it do
    nearness_to_switch: float
    override: Override | None


class FlexibleStatus(FlexibleNow):
    power_kw: float | None  # null while it does not answer
    fault: FlexibleFault | None
    link_error: str | None
    failures: int
    override: Override | None


class BatteryStatus(FlexibleStatus):
    level_kwh: float | None
    capacity_kwh: float
    reserve_kwh: float
    max_charge_kw: float
    max_discharge_kw: float


class ConverterStatus(FlexibleStatus):
    heat_kw: float | None  # from its own meter, or else from its power and the site file; negative if it is drawn
    heat_quality: Quality
    capacity_kw: float
    cop: float | None


class InverterStatus(FlexibleStatus):
    """`power_kw` is its output and `setpoint_kw` our limit on that. `slot_setpoint_kw` is the power to be given up."""

    available_kw: float | None  # what it would give if we did not limit it
    available_quality: Quality
    capacity_kw: float


class Kind(BaseModel):
    """A kind of flexible device that the site has."""

    kind: str
    plural: str  # the field that lists them
    activity: str  # what one is said to do at a positive setpoint
    setpoint_means: str | None  # null unless it is a converter


class LegendEntry(BaseModel):
    """A flow or a level that the site has."""

    field: str  # in the flows, the slots and the series
    carrier: Carrier
    role: Role
    label: str
    colour: str


class Store(BaseModel):
    """The store of cold or of own gas."""

    carrier: Carrier
    level_kwh: float
    capacity_kwh: float
    is_measured: bool


class Input(BaseModel):
    name: str
    value: float | None
    age_seconds: float | None
    problem: str | None
    quality: Quality


class Alarm(BaseModel):
    kind: AlarmKind
    subject: str | None
    message: str
    advice: str  # what to do
    since: str
    acknowledged_by: str | None = None
    acknowledged_at: str | None = None


class Guard(BaseModel):
    trusted: bool
    excess: float
    allowance: float
    allowance_share: float


class StopLoss(BaseModel):
    stopped: bool
    loss: float
    allowance: float


class SiteLimits(BaseModel):
    tank_capacity_kwh: float
    can_dump: bool
    export_limit_kw: float | None
    min_import_kw: float
    demand_charge_per_kw_month: float


class Savings(BaseModel):
    currency: str
    cost: float
    baseline_cost: float
    saving: float
    starts: int
    measured_hours: float
    emissions_kg: float | None = None  # of carbon dioxide; null without [carbon]
    baseline_emissions_kg: float | None = None
    real_cost: float | None = None  # of the plant under today's control; null unless shadow mode has seen it
    added_saving: float | None = None  # real_cost less cost
    compared_hours: float | None = None
    # These two are in the saving, and are null if an earlier release booked all of the time.
    estimated_heat_worth: float | None = None  # what heat saved that no meter showed
    estimated_fuel_cost: float | None = None  # what fuel cost that no meter showed
    unsplit_hours: float = 0.0  # booked by an earlier release, whose estimates are not in those two
    rule: str | None = None  # today's control, at a site where having no equipment is no fair comparison
    saving_over_rule: float | None = None  # of the finished slots


class Hindsight(BaseModel):
    """The latest review. The saving and the three losses add up to the possible saving."""

    since: str | None = None
    until: str | None = None
    measured_hours: float | None = None
    share: float | None = None  # of the possible saving that was captured
    why_no_share: str | None = None
    least_share: float | None = None  # if the solver's lower bound could be reached
    saving: float | None = None
    possible_saving: float | None = None
    lost_to_faults: float | None = None
    lost_to_overrides: float | None = None
    lost_to_decisions: float | None = None
    optimal_cost: float | None = None  # what a backtest of the period's exported slots gives
    lower_bound: float | None = None
    failure: str | None = None  # why the latest try gave no new review


class DemandCharge(BaseModel):
    name: str
    period: Literal["month", "year"]
    current_period: str  # such as 2026-03, or 2026
    rate_per_kw: float
    peak_kw: float
    billed_kw: float  # above the peak while a ratchet holds


class Bonus(BaseModel):
    year: int
    hours_used: float  # at full load
    cap_hours: float | None


class Load(BaseModel):
    name: str
    priority: int
    size_kw: float
    wanted_on: bool
    is_on: bool | None  # by its feedback contact, or else its coil; null while the relay does not answer
    reason: str
    override: Override | None


class OutageRisk(BaseModel):
    starts_at: str
    ends_at: str
    reason: str
    author: str


class Island(BaseModel):
    mode: GridMode
    since: str
    is_off_grid: bool
    is_dark: bool
    load_kw: float | None  # these three are null on the grid
    spare_kw: float | None
    needed_kw: float | None
    shed_kw: float
    hours_left: float | None  # for the present load in an island, and for the critical load on the grid
    most_hours: float  # it is not worked out further
    fuel_kwh: float | None  # what is left of island.fuel_kwh, by the site file's fuel lines
    loads: list[Load]
    risk: OutageRisk | None


class Status(BaseModel):
    site: str
    timezone: str
    currency: str
    time: str
    clock_speed: float
    tick_seconds: float
    slot_minutes: int
    shadow: bool
    healthy: bool
    trouble: str | None
    mode: Mode
    islanded: bool
    island: Island | None  # null at a site that does not run one
    generation_cap_kw: float | None  # the grid operator's, while it is below what the plant can give
    policy: str
    decided_by: Literal["chase", "plan", "holds", "stop-loss", "rule"] | None
    guarantee: Guarantee
    guard: Guard | None
    stop_loss: StopLoss | None
    inputs: list[Input]
    flows: Flows | None
    flows_quality: Quality  # an estimate holds only what was measured, so some flows are too low
    tank_kwh: float
    tank_is_measured: bool
    month_peak_kw: float  # the highest slot of import in this billing month
    estimated_peak_kw: float  # the same, with what silent devices are likely to have given; control goes by this
    demand_charges: list[DemandCharge]
    bonus: Bonus | None
    limits: SiteLimits
    stores: list[Store]
    legend: list[LegendEntry]
    kinds: list[Kind]
    units: list[UnitStatus]
    batteries: list[BatteryStatus]
    heaters: list[ConverterStatus]
    chillers: list[ConverterStatus]
    boilers: list[ConverterStatus]
    inverters: list[InverterStatus]
    weather: Weather | None
    alarms: list[Alarm]
    later_overrides: list[Override]  # those that have not yet begun
    savings: Savings
    hindsight: Hindsight


class Decision(BaseModel):
    """The fields with a default are there only at a site with such devices, under a cap, or from a plan."""

    id: int
    slot_start: str
    decided_at: str
    trigger: str
    policy: str
    decided_by: str
    inputs: DecidedLoads | None
    units: list[UnitDecision]
    batteries: list[BatteryDecision] = []
    heaters: list[FlexibleDecision] = []
    chillers: list[FlexibleDecision] = []
    boilers: list[FlexibleDecision] = []
    inverters: list[FlexibleDecision] = []  # the setpoint is the power to be given up
    generation_cap_kw: float | None = None
    worth_per_kwh: dict[str, float] = {}  # of each carrier and, where there is one, in the `tank`
    stored_worth_per_kwh: dict[str, float] = {}  # in each battery, by name
    next_best: str | None = None  # the units that the next best choice has on or off
    next_best_extra_cost: float | None = None  # what that choice was expected to cost more, over the plan's horizon


class Event(BaseModel):
    id: int
    time: str
    kind: str
    subject: str | None
    author: str
    message: str


class Command(BaseModel):
    id: int
    time: str
    unit: str
    run: bool | None  # for a flexible device, true takes control and false hands it back
    setpoint_kw: float | None
    outcome: str
    reason: str


if TYPE_CHECKING:
    BookedFlows = CommonFlows
else:  # each further flow of the legend is null for a slot that was booked at a site without such equipment
    BookedFlows = create_model("BookedFlows", __base__=CommonFlows, **{e.field: (float | None, ...) for e in OPTIONAL})


class Slot(BookedFlows):
    id: int
    time: str
    measured_seconds: float
    cost: float
    baseline_cost: float
    starts: int
    fuel_kw: float | None
    emissions_kg: float | None
    baseline_emissions_kg: float | None
    guessed_sun_seconds: float | None
    slot_minutes: float | None  # this and the next two are null for a slot that an earlier release booked
    export_price_per_kwh: float | None
    fuel_factor: float | None
    real_cost: float | None  # null unless shadow mode has seen the real devices
    real_seconds: float | None
    rule_cost: float | None  # null unless the site is compared with today's rule
    estimated_heat_worth: float | None  # as in the savings
    estimated_fuel_cost: float | None


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: int | None  # pass as `before` for the next page
