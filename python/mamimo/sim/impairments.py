"""What a lab adds to any channel model: interferers, tones and imperfect radios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ..base.schema import (
    Decibels,
    Hertz,
    Number,
    Seconds,
    Section,
    Whole,
    decibels,
    listed,
    one_of,
    plain_keys,
    squeeze,
)

MAX_INTERFERERS = 16
# Radios of the USRP B210's class that share no reference but have had their frequency trimmed.
LAB: dict[str, Any] = {
    "interferers": [10],
    "offset_spread": 100,
    "delay_range": 200e-9,
    "phase_noise": 1,
    "iq_image": -40,
    "carrier_leak": -35,
    "back_off": 10,
    "adc_bits": 12,
}


def _dbc(value: Any) -> float:
    return decibels(value.lower().replace("dbc", "db") if isinstance(value, str) else value)


_Levels = Annotated[
    list[Annotated[Decibels, Field(ge=-100, le=100)]],
    BeforeValidator(listed),
    Field(max_length=MAX_INTERFERERS),
]
_Frequencies = Annotated[list[Hertz], BeforeValidator(listed)]
_Delay = Annotated[Seconds, Field(ge=0, le=1e-3)]
_Dbc = Annotated[float, BeforeValidator(_dbc), Field(ge=-100, le=0)]


class Impairments(Section):
    """docs/channels.md explains each key. A key that is given overrides the preset's."""

    preset: Annotated[str, BeforeValidator(one_of("ideal", "lab"))] = "ideal"
    interferers: _Levels = []  # noqa: RUF012
    interferer_band: _Frequencies = []  # noqa: RUF012
    interferer_duty: Number = Field(1, gt=0, le=1)
    tones: _Levels = []  # noqa: RUF012
    tone_frequencies: _Frequencies = []  # noqa: RUF012
    user_offsets: _Frequencies = []  # noqa: RUF012
    offset_spread: Hertz = Field(0, ge=0)
    user_delays: Annotated[list[_Delay], BeforeValidator(listed)] = []  # noqa: RUF012
    delay_range: _Delay = 0
    phase_noise: Hertz = Field(0, ge=0)
    iq_image: _Dbc | None = None
    carrier_leak: _Dbc | None = None
    back_off: Decibels | None = Field(None, ge=-10, le=60)
    adc_bits: Whole | None = Field(None, ge=1, le=16)

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = plain_keys(given)
        return LAB | keys if squeeze(keys.get("preset")) == "lab" else keys

    @model_validator(mode="after")
    def _lists_agree(self) -> Impairments:
        band = self.interferer_band
        if band and (len(band) != 2 or band[0] >= band[1]):
            raise ValueError(
                "interferer_band needs its lower and its upper edge, in Hz from the centre, such "
                "as -1e6,0.5e6"
            )
        if len(self.tone_frequencies) not in (0, len(self.tones)):
            raise ValueError(
                f"tone_frequencies has {len(self.tone_frequencies)} values for {len(self.tones)} "
                "tones; give each tone its level in tones"
            )
        return self

    @property
    def is_impaired(self) -> bool:
        fields = Impairments.model_fields.items()
        return any(getattr(self, key) != field.default for key, field in fields)
