"""What the data-aided receivers buy on standard 5G slots. The paper makes no claim here."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...study.results import Results
from .. import Claim, Run

_OURS = "not in the paper"


def _sensitivity(results: Results) -> Iterator[Claim]:
    for spread in results.study.axes["channel.delay_spread"]:
        where = {"channel.delay_spread": spread}
        plain = results.curve("lmmse", "bler", **where)
        gains = {
            name: results.curve(name, "bler", **where).gain_over(plain, 0.1)
            for name in ("wdrced", "miced", "genie")
        }
        share = gains["miced"] / gains["genie"]
        yield Claim(
            f"5G, TDL-C {float(spread) * 1e9:.0f} ns: miced closes 60% of the gap from lmmse to "
            "genie at 10% BLER",
            _OURS,
            f"{share:.0%}: {gains['miced']:.2f} of {gains['genie']:.2f} dB "
            f"(wdrced {gains['wdrced']:.2f} dB)",
            share >= 0.6,
            "The rest is the error of an estimate that also has to learn the delay profile.",
        )


def _never_worse(name: str, *studies: Results) -> Claim:
    pairs: list[tuple[dict[str, Any], dict[str, Any]]] = []
    for results in studies:
        own, plain = ([r for r in results.rows if r["receiver"] == n] for n in (name, "lmmse"))
        pairs += zip(own, plain, strict=True)
    worse = sum(own["bler"] > plain["bler_high"] for own, plain in pairs)
    better = sum(own["bler_high"] < plain["bler_low"] for own, plain in pairs)
    return Claim(
        f"5G: across SNR and Doppler, the BLER of {name} is within or under lmmse's interval",
        _OURS,
        f"of {len(pairs)} points, above it at {worse} and clearly better at {better}",
        worse == 0,
    )


def claims(run: Run) -> Iterator[Claim]:
    yield from _sensitivity(run["nr-sensitivity"])
    for name in ("miced", "wdrced"):
        yield _never_worse(name, run["nr-sensitivity"], run["nr-doppler"])
