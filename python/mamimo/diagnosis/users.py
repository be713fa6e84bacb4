"""Says why a user's blocks fail, once the frames are found."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..base.wording import joined, subject
from ..blocks.arrays import decode
from ..errors import InputError
from ..frame import Frame
from ..frame.transport import MCS_TABLES, Transport, payload_size
from .trial import Tally, Trial, lattice_fits

_GAP_DB = 1.5  # of LDPC-coded QAM from Shannon's limit
_DOUBT_DB = 3  # by which a mean SINR may flatter a fading channel
_SILENT_DB = -8
_MOST_PORT_TRIALS = 10
_PTRS_SPACINGS, _PTRS_DENSITIES = (24, 48), (1, 2, 4)  # TS 38.211 6.4.1.2.2.1
_PTRS_CHANCE = 1e-6  # that data looks alike


def needed_db(bits: int, rate: float) -> float:
    return float(10 * np.log10(2 ** (bits * rate) - 1) + _GAP_DB)


def _with_mcs(frame: Frame, own: Transport, bits: int, rate: float) -> Transport:
    counted = min(own.places, 13 * frame.subcarriers)
    return replace(
        own, bits_per_symbol=bits, payload_bits=payload_size(counted, bits, rate), rate=rate
    )


def _mcs_fixes(trial: Trial, users: list[int]) -> dict[int, str]:
    """Decodes the symbols of one frame again with each other modulation and code rate."""
    frame, symbols, fixes = trial.frame, trial.symbols, {}
    if symbols is None:
        return {}
    sinrs = trial.sinrs.max(axis=0)
    fits = {bits: lattice_fits(frame, symbols, bits)[users].max() for bits in (2, 4, 6, 8)}
    schemes = {scheme for table in (1, 2) for scheme in MCS_TABLES[table]}
    for bits, rate in sorted(schemes, key=lambda scheme: (-fits[scheme[0]], scheme)):
        left = [u for u in users if u not in fixes and needed_db(bits, rate) < sinrs[u] + 4]
        if not left:
            continue
        transports = tuple(_with_mcs(frame, own, bits, rate) for own in frame.transports)
        # The decoder spends no time on users without information.
        sinr = symbols.sinr * np.isin(np.arange(frame.users), left)[:, None, None]
        other = replace(frame, transports=transports)
        blocks = decode(other, symbols.values, sinr, ldpc_iterations=8)
        for user in (u for u in left if blocks[u].crc and transports[u] != frame.transports[u]):
            fixes[user] = _mcs_text(frame.description["users"][user], (bits, rate))
    return fixes


def _mcs_text(given: dict[str, Any], scheme: tuple[int, float]) -> str:
    options = []
    for table in (given["mcs_table"], 3 - given["mcs_table"]):
        if scheme in MCS_TABLES[table]:
            values = {"mcs": MCS_TABLES[table].index(scheme), "mcs_table": table}
            options.append([f"{key}: {new}" for key, new in values.items() if new != given[key]])
    fewest = min(map(len, options))
    return joined([joined(option) for option in options if len(option) == fewest], "or")


def _port_fix(trial: Trial, lost: list[int]) -> tuple[int, int, Trial] | None:
    """A user, the free DMRS port on which it decodes, and the trial that shows it."""
    free = sorted(set(range(12)) - {own["port"] for own in trial.frame.description["users"]})
    weakest = sorted(lost, key=lambda user: trial.sinrs[:, user].sum())
    tried = ((u, p, trial.setup.described({f"users.{u}.port": p})) for u in weakest for p in free)
    for user, port, setup in islice((one for one in tried if one[2]), _MOST_PORT_TRIALS):
        with suppress(InputError):
            if setup and (other := Trial(trial.excerpt, setup)).shares[user]:
                return user, port, other
    return None


def _tracking_pilots(trial: Trial, user: int) -> int | None:
    """The spacing of a comb of subcarriers whose value stays the same from symbol to symbol."""
    from scipy.special import gammaincc

    if not trial.sightings or trial.symbols is None:
        return None
    frame, values = trial.frame, trial.symbols.values[user]
    has_dmrs, chances = frame.pilots[user].any(axis=1), []
    times = np.arange(frame.symbols)
    since = times - np.maximum.accumulate(times * has_dmrs)
    for density in _PTRS_DENSITIES:
        own = values[(since % density == 0) & ~has_dmrs]
        # For data, each of these is about exponential with a mean of 1.
        steady = np.abs(own.sum(axis=0)) ** 2 / ((np.abs(own) ** 2).sum(axis=0) + 1e-30)
        combs = [(steady[k::n], n) for n in _PTRS_SPACINGS for k in range(min(n, len(steady)))]
        chances += [(gammaincc(len(comb), comb.sum()), n) for comb, n in combs]
    chance, spacing = min(chances)
    return spacing if chance < _PTRS_CHANCE else None


def _cause(trial: Trial, user: int, tally: Tally) -> tuple[str, str, str]:
    """The verb for one user and for several, and the rest of the sentence."""
    frame, transport = trial.frame, trial.frame.transports[user]
    is_nr, sinr = frame.waveform == "nr-pusch", tally.sinr_db
    if sinr is None or sinr < _SILENT_DB:
        check = "its port" if is_nr else "its pilots"
        return (
            "is",
            "are",
            f"silent, or far too weak; if it transmits, check {check} and its power.",
        )
    need = needed_db(transport.bits_per_symbol, transport.rate or 1)
    lower = "mcs" if is_nr else "modulation or coding"
    if tally.passed or sinr < need + _DOUBT_DB:
        short = "too little" if sinr < need + _DOUBT_DB else "too uneven an"
        text = (
            f"{short} SINR for the {'MCS' if is_nr else 'modulation and code rate'}, which needs "
            f"about {need:.0f} dB throughout; raise the power, or lower {lower}"
        )
        unsure = is_nr and not tally.passed and sinr > need
        return "has", "have", text + (". A wrong rnti is not ruled out." if unsure else ".")
    if is_nr and (spacing := _tracking_pilots(trial, user)):
        seen = f"known symbols among the data on every {spacing}th subcarrier"
        return "sends", "send", f"{seen}, as PT-RS does, which is not received; turn it off."
    on_lattice = trial.sightings and trial.symbols and lattice_fits(frame, trial.symbols)[user] > 0
    seen = f"The symbols {'lie' if on_lattice else 'do not lie'} on the constellation"
    if is_nr:
        tried = "no other MCS or port decodes"
        keys = "rnti, scrambling_id, cell_id" if on_lattice else "rnti, transform precoding"
        keys += " and control information among the data"
    else:
        tried = "no other modulation decodes"
        keys = "coding" if on_lattice else "symbols and pilots"
    return (
        "has",
        "have",
        (
            f"enough SINR, but no block passes, and the cause is not known. {seen}, and "
            f"{tried}; not tested are {keys}."
        ),
    )


def _scheduled_causes(tallies: list[Tally]) -> list[str]:
    poor = [user for user, tally in enumerate(tallies) if tally.blocks and tally.is_poor]
    sinr = max((tallies[user].sinr_db or 0 for user in poor), default=0)
    return [
        f"{subject('user', poor, 'loses', 'lose')} most blocks, at an SINR of up to {sinr:.0f} dB; "
        "if that should do, the cause is not known: the grants' rnti, mcs, mcs_table and uci are "
        "not tested."
    ] * bool(poor)


def user_causes(trial: Trial, tallies: list[Tally]) -> list[str]:
    frame = trial.frame
    if not frame.transports:
        return _scheduled_causes(tallies)
    if not frame.coded:
        return []
    poor = [user for user, tally in enumerate(tallies) if tally.is_poor]
    lost = [user for user in poor if not tallies[user].passed and not trial.shares[user]]
    fixes: dict[int, str] = {}
    if frame.waveform == "nr-pusch" and trial.sightings and lost:
        fixes = _mcs_fixes(trial, lost)
        if moved := _port_fix(trial, [user for user in lost if user not in fixes]):
            user, port, mended = moved
            fixes[user] = f"port: {port}"
            # A user who is not described disturbs the others too.
            poor = [other for other in poor if other == user or not mended.shares[other]]
    causes: dict[tuple[str, str, str], list[int]] = {}
    for user in poor:
        cause = _cause(trial, user, tallies[user])
        if user in fixes:
            cause = "decodes", "decode", f"with {fixes[user]}; correct {frame.name}."
        causes.setdefault(cause, []).append(user)
    return [
        f"{subject('user', who, one, many)} {rest}" for (one, many, rest), who in causes.items()
    ]
