"""The quick run of each paper that has no file of its own here, and which of its claims fail."""

import pytest

_SUPPORT = "{} paths, 30 dB: the same over {}, which shares one support as EM-SP does"
FAILING = {
    "sliding": (11, set()),
    "em-sp": (23, {_SUPPORT.format(n, other) for n in (3, 6) for other in ("Joint SP", "SOMP")}),
    "wdrced": (
        17,
        {f"Fig. 4: WDRCED has a lower channel error than {x}" for x in ("EM heuristic", "RLS")},
    ),
}


@pytest.mark.parametrize("paper", FAILING)
def test_quick_run_settles_the_claims(cli, tmp_path, paper):
    summary = cli("reproduce", paper, "--quick", "--workers", 0, "--out", tmp_path, "--json").json
    # Table I's claims are about time, which a busy machine can upset.
    failed = {
        c["claim"] for c in summary["claims"] if not c["holds"] and "Table I" not in c["claim"]
    }
    assert (len(summary["claims"]), failed) == FAILING[paper]


def test_conformance_keeps_a_margin_on_every_test(cli, tmp_path):
    asked = "reproduce", "conformance", "--quick", "--workers", 0, "--out", tmp_path, "--json"
    *cases, mean = cli(*asked).json["claims"]
    assert len(cases) == 15 and mean["holds"]
    assert min(float(case["measured"].split()[3]) for case in cases) > 1.5
