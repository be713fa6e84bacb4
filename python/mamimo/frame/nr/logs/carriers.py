"""A carrier's frequency and width, from the numbers by which base stations name them."""

from __future__ import annotations

import re

from .model import Facts

# fmt: off
# TS 38.104 Table 5.2-1: by how many MHz a band's downlink lies above its uplink.
_DUPLEX_MHZ = {
    1: 190, 2: 80, 3: 95, 5: 45, 7: 120, 8: 45, 12: 30, 13: -31, 14: -30, 18: 45, 20: -41,
    24: -101.5, 25: 80, 26: 45, 28: 55, 30: 45, 65: 190, 66: 400, 70: 300, 71: -46, 74: 48, 85: 30,
    255: -101.5, 256: 190,
} | dict.fromkeys((34, 38, 39, 40, 41, 46, 47, 48, 50, 51, 53, 54, 77, 78, 79, 90, 96, 101, 102, 104), 0)  # noqa: E501
# Table 5.3.2-1: the resource blocks of each channel width in MHz, by the spacing in kHz.
RESOURCE_BLOCKS = {
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
         60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93,
         80: 107, 90: 121, 100: 135},
}
# fmt: on
_SIB1_UPLINK = re.compile(
    r'"frequencyInfoUL"[^"]*(?:"frequencyBandList"[^"]*"freqBandIndicatorNR": \d+[^"]*)?'
    r'"absoluteFrequencyPointA": (\d{1,7})[^"]*"scs-SpecificCarrierList"[^"]*'
    r'"offsetToCarrier": (\d{1,4})[^"]*"subcarrierSpacing": "kHz(\d{2,3})"[^"]*'
    r'"carrierBandwidth": (\d{1,3})'
)


def frequency_of(arfcn: int) -> float:
    """TS 38.104 5.4.2.1, in Hz."""
    return 5e3 * arfcn if arfcn < 600000 else 3e9 + 15e3 * (arfcn - 600000)


def uplink_of(downlink_arfcn: int, band: int | None) -> Facts:
    """Nothing if the band is not known. All bands above 3 GHz are TDD."""
    duplex = 0 if downlink_arfcn >= 600000 else _DUPLEX_MHZ.get(band or 0)
    if duplex is None:
        return {}
    return {"carrier_frequency": frequency_of(downlink_arfcn) - 1e6 * duplex}


def width_of(megahertz: int, spacing_khz: int) -> Facts:
    blocks = RESOURCE_BLOCKS.get(spacing_khz, {}).get(megahertz)
    return {"resource_blocks": blocks} if blocks else {}


def above_point_a(arfcn: int, offset: int, spacing: float, blocks: int) -> Facts:
    """The carrier that begins `offset` resource blocks above point A."""
    centre = frequency_of(arfcn) + (12 * offset + 6 * blocks) * spacing
    facts = {"subcarrier_spacing": spacing, "resource_blocks": blocks, "carrier_frequency": centre}
    return facts | ({"first_common_rb": offset} if offset else {})


def from_sib1(head: str) -> Facts:
    """The uplink of the first SIB1 that a log prints as JSON. That of a TDD cell has no point A."""
    facts: Facts = {}
    if found := _SIB1_UPLINK.search(head):
        arfcn, offset, spacing, blocks = map(int, found.groups())
        facts = above_point_a(arfcn, offset, 1e3 * spacing, blocks)
    elif found := re.search(r'"subcarrierSpacing": "kHz(\d{2,3})"', head):
        facts = {"subcarrier_spacing": 1e3 * int(found[1])}
    if found := re.search(r'"dmrs-TypeA-Position": "pos([23])"', head):
        facts["dmrs.type_a_position"] = int(found[1])
    return facts


def settings_in(text: str) -> dict[str, int]:
    """The whole numbers in `key = 1;` or `key: 1`, outside comments; the first of each name."""
    text = re.sub(r"/\*.*?\*/|(#|//)[^\n]*", "", text, flags=re.DOTALL)
    found = re.findall(r"(\w+)\s*[=:]\s*(0[xX][0-9a-fA-F]{1,8}|\d{1,10})L?\b", text)
    return {key: int(n, 16 if n[:2].lower() == "0x" else 10) for key, n in reversed(found)}
