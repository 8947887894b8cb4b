"""A point: where a signal is read, and how its raw number becomes engineering units."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from edge.tuning.gains import Gains
from fieldio.iio import Channel, share_of_span
from fieldio.modbus.registers import Register, Table, Type, WordOrder

Positive = Annotated[float, Field(gt=0)]
_MODBUS_KEYS = {"address", "type", "table", "word_order", "fault_codes", "bits"}
_ADC_KEYS = {"channel", "adc_scale", "shunt_ohms", "range"}


class Section(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class Point(Section):
    device: str
    scale: float = 1.0
    offset: float = 0.0

    address: Annotated[int, Field(ge=0, le=0xFFFF)] | None = None
    type: Type | None = None
    table: Table = Table.HOLDING
    word_order: WordOrder = WordOrder.HIGH_FIRST
    fault_codes: tuple[float, ...] = ()

    channel: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]*$")] | None = None
    adc_scale: Positive | None = None
    shunt_ohms: Positive | None = None
    range: tuple[float, float] | None = None  # the values at 4 mA and at 20 mA

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.address is None) == (self.channel is None):
            raise ValueError("give either address (Modbus) or channel (an ADC)")
        if strays := self.model_fields_set & (_MODBUS_KEYS if self.channel else _ADC_KEYS):
            raise ValueError(f"{min(strays)} does not go with {'channel' if self.channel else 'address'}")
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        if self.channel:
            self._check_channel(self.channel)
        elif self.type is None and not self.table.of_bits:
            raise ValueError(f"type is required: one of {', '.join(Type)}")
        elif self.table.of_bits and self.type not in (None, Type.UINT16):
            raise ValueError(f"a {self.table} is one bit: leave type out")
        elif self.register.end > 0x10000:
            raise ValueError(f"a {self.type} does not fit at the last address")
        return self

    def _check_channel(self, channel: str) -> None:
        if self.range is None:
            if self.shunt_ohms:
                raise ValueError("shunt_ohms needs range = [value at 4 mA, value at 20 mA]")
        elif self.range[0] == self.range[1] or self.model_fields_set & {"scale", "offset"}:
            raise ValueError("range is two different values, at 4 mA and at 20 mA, and replaces scale and offset")
        elif channel.startswith("current") == bool(self.shunt_ohms):
            raise ValueError("4-20 mA is read from a current channel, or from a voltage channel with shunt_ohms")

    @cached_property
    def register(self) -> Register:
        if self.address is None:
            raise TypeError("an ADC channel has no register")
        return Register(self.address, self.type or Type.UINT16, self.word_order, self.table)

    @cached_property
    def source(self) -> Register | Channel:
        return Channel(self.channel, self.adc_scale) if self.channel else self.register

    @cached_property
    def _faults(self) -> frozenset[float]:
        """Manuals give a signed register's codes in hexadecimal, so 0x8002 also stands for -32766."""
        if self.type is Type.FLOAT32:
            return frozenset(map(self.register.nearest, self.fault_codes))
        wrap = {Type.INT16: 2**16, Type.INT32: 2**32}.get(self.type or Type.UINT16, 0)
        return frozenset(code - wrap if code >= wrap / 2 else code for code in self.fault_codes)

    def value(self, raw: float) -> float:
        """NaN for a fault."""
        if self.range:
            low, high = self.range
            return low + (high - low) * share_of_span(raw / (self.shunt_ohms or 1.0))
        value = raw * self.scale + self.offset
        return value if math.isfinite(value) and raw not in self._faults else math.nan

    def raw(self, value: float) -> float:
        """The nearest number that the register can hold."""
        return self.register.nearest((value - self.offset) / self.scale)

    def rounded(self, value: float) -> float:
        return self.value(self.raw(value))


class Flag(Point):
    """Raised when it is not zero; or when any of `bits` is set; or when it is none of the `normal` values."""

    bits: tuple[Annotated[int, Field(ge=0, le=31)], ...] = ()
    normal: tuple[float, ...] = ()
    above: float | None = None  # for a contact wired to an ADC, which never reads exactly zero

    @model_validator(mode="after")
    def _check_test(self) -> Self:
        if bool(self.bits) + bool(self.normal) + (self.above is not None) > 1:
            raise ValueError("give only one of bits, normal and above")
        if self.channel and self.above is None:
            raise ValueError("a flag on an ADC needs above, the value over which it is raised")
        width = {Type.INT16: 16, Type.UINT16: 16, Type.INT32: 32, Type.UINT32: 32}.get(self.type or Type.FLOAT32, 0)
        if self.bits and max(self.bits) >= width:
            raise ValueError(f"a {self.type or self.table} has no bit {max(self.bits)}; they count from 0")
        return self

    def raised(self, raw: float) -> bool | None:
        if math.isnan(value := self.value(raw)):
            return None
        if self.bits:
            return any(int(raw) >> bit & 1 for bit in self.bits)
        return value not in (self.normal or (0,)) if self.above is None else value > self.above


class _Term(Point):
    """One of the controller's tuning registers, where 0 means off."""

    @model_validator(mode="after")
    def _check_term(self) -> Self:
        if self.channel:
            raise ValueError("a tuning parameter is read from the controller: give address, not channel")
        if self.scale < 0 and self.type in (Type.UINT16, Type.UINT32):
            raise ValueError("a negative scale needs a signed type")
        if self.offset:
            raise ValueError("a tuning parameter takes no offset: a band is a difference, also in degrees")
        return self

    def raw(self, value: float) -> float:
        """Never 0 by rounding, which would mean on/off control or no integral action."""
        least = 1e-30 if self.type is Type.FLOAT32 else 1.0
        return self.register.nearest(math.copysign(max(value / abs(self.scale), least), self.scale)) if value else 0.0


class GainPoint(_Term):
    form: Literal["gain", "band", "band_percent"]
    span: Positive | None = None  # of the PV, for band_percent
    output_span: Positive = 100.0  # how far the output moves across the band

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.form == "band_percent") != (self.span is not None):
            raise ValueError('form = "band_percent" needs span, the width of the PV\'s range; other forms take none')
        return self

    def convert(self, number: float) -> float:
        """From the controller's form to a gain, or back: it is its own inverse."""
        if self.form == "gain":
            return number
        return self.output_span / (number * self.span / 100 if self.span else number)


class IntegralPoint(_Term):
    form: Literal["seconds", "minutes", "repeats_per_minute", "ki"]

    def seconds(self, number: float, gain: float) -> float:
        if number == 0:
            return math.inf
        if self.form in ("seconds", "minutes"):
            return number * (60 if self.form == "minutes" else 1)
        return (gain if self.form == "ki" else 60) / number

    def number(self, gains: Gains) -> float:
        if self.form in ("seconds", "minutes") and math.isfinite(gains.integral_s):
            return gains.integral_s / (60 if self.form == "minutes" else 1)
        return (gains.gain if self.form == "ki" else 60) / gains.integral_s


class GainPair:
    """The two tuning registers together."""

    def __init__(self, gain: GainPoint, integral: IntegralPoint) -> None:
        self.gain, self.integral = gain, integral

    def value(self, raw_gain: float, raw_integral: float) -> Gains | None:
        """None when they were not read, or are not those of a PI controller."""
        proportional, integral = self.gain.value(raw_gain), self.integral.value(raw_integral)
        if not (proportional > 0 and integral >= 0):
            return None
        gain = self.gain.convert(proportional)
        return Gains(gain, self.integral.seconds(integral, gain))

    def raw(self, gains: Gains) -> tuple[float, float]:
        raw_gain = self.gain.raw(self.gain.convert(gains.gain))
        held = self.gain.convert(self.gain.value(raw_gain))
        return raw_gain, self.integral.raw(self.integral.number(Gains(held, gains.integral_s)))

    def rounded(self, gains: Gains) -> Gains:
        return self.value(*self.raw(gains)) or gains
