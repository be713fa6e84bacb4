import csv
import json

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.frame.nr.grant import Grant
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from helpers import ROOT, nr_keys
from hypothesis import given, settings
from hypothesis import strategies as st
from schedule_helpers import cell_keys, grant, random_schedule, scheduled

STORED = ROOT / "tests/stored/schedule-v1"
REFUSED = [
    (grant(first_rb=22), "leave the carrier"),
    (grant(rnti=7, first_rb=3), "collides on DMRS port 0 with RNTI 100 of line 1"),
    (grant(first_rb=10), "already sends"),
    (grant(1, mapping="B", first_symbol=5, symbols=10), "leave the slot"),
    (grant(1, first_symbol=2, symbols=8), "mapping A starts"),
    (grant(1, symbols=3), "4 symbols or more"),
    (grant(1, mapping="B", symbols=1), "no resource element for data"),
    (grant(1, mapping="B", symbols=4, dmrs={"length": 2}), "5 symbols or more"),
    (grant(1, ports=[0, 1, 2, 3, 4]), "1 to 4 different ports"),
    (grant(1, ports=[4]), "ports 0 to 3"),
    (grant(1, ports=[2], dmrs={"cdm_groups_without_data": 1}), "carries data"),
    (grant(1, mcs=29), "repeats none"),
    (grant(1, mcs=28, mcs_table=2), "repeats none"),
    (grant(1, rv=4), "rv is 4"),
    (grant(1, rbs=7, transform_precoding=True), "product of 2, 3 and 5"),
    (grant(1, ports=[0, 1], transform_precoding=True), "one layer"),
    (grant(1, rbs=1, mcs=0, uci={"ack_bits": 3, "csi1_bits": 900}), "no room for data"),
    (grant(1, dmrs={"typ": 2}), "did you mean type"),
    (grant(1, frequency_hopping="intraSlot"), "frequency hopping"),
    (grant(1, ptrs={"density": 2}), "PT-RS"),
    (grant(1, pi2_bpsk=True), "pi/2-BPSK"),
    (grant(1, modulation="pi/2-BPSK"), "pi/2-BPSK"),
    (grant(1, channel="PUCCH"), "PUCCH"),
    (grant(1, channel="prach"), "PRACH"),
    ({"slot": 1, "rnti": 5}, "first_rb is missing"),
    (grant(-1), "slot is -1"),
]
# Laid out as the loggers of srsRAN 4G and srsRAN Project do.
DCI = (
    "2025-01-01T10:00:00.000000 [GNB/PHY0-NR] [I] [{slot:5d}] PDCCH: cc=0 c-rnti=0x4601 dci=0_0 "
    "ss=common3 L=0 cce=4 f_alloc=0x4d t_alloc=0x0 hop={hop} mcs=10 ndi={ndi} rv={rv} harq_id=3 "
    "tpc=1  tti_tx={sent}\n"
)
PUSCH_4G = (
    "2025-01-01T10:00:00.000000 [GNB/PHY0-NR] [I] [{slot:5d}] PUSCH: c-rnti=0x4601 prb=(5,8) "
    "symb=(0,13) CW0: mod=16QAM tbs=96 R=0.340 rv={rv} CRC=KO iter=9.0 evm=0.30 ack=011 cqi=15 "
    "valid=y t_us=125 epre=+26.1 snr=+9.7 cfo=+9.6 delay=+0.0\n"
)
PUSCH_PROJECT = (
    "2025-01-01T10:00:00.000000 [PHY     ] [I] [{slot: >8}] PUSCH: rnti=0x4601 h_id=3 prb={prb} "
    "symb=[0, 14) mod={mod} rv={rv} tbs={tbs} crc={crc} iter=2.0 {uci}sinr=21.0dB t=110.0us "
    "uci_t=0.0us ret_t=0.0us\n"
)
DETAILS = (
    "rnti=0x4601;h_id=3;bwp=[2, 24);prb=[5, 9);symb=[0, 14);oack=2;ocsi1=0;alpha=0.8;"
    "betas=[12.625, 6.25, 6.25];mod=16QAM;tcr=0.33203125;rv=0;bg=2;new_data=true;n_id=17;"
    "dmrs_mask={mask};tbs_lbrm=159749bytes;slot=1.4;cp=normal;nof_layers=2;ports=0 1;n_scr_id=9;"
    "n_scid=true;n_cdm_g_wd=2;dmrs_type=1;crc=OK"
)


def project_line(slot="1.4", prb="[5, 9)", mod="16QAM", rv=0, tbs=96, crc="OK", uci=""):
    return PUSCH_PROJECT.format(**locals())


def read(folder, text, encoding="utf-8", **keys):
    (path := folder / "given.txt").write_bytes(text.encode(encoding))
    return mamimo.load_frame(cell_keys(**keys), schedule=path).schedule


def grants_of(folder, grants, **keys):
    return list(scheduled(folder, grants, **keys).schedule.grants())


@pytest.mark.parametrize(("second", "words"), REFUSED)
def test_an_illegal_grant_is_refused_with_its_line(tmp_path, second, words):
    with pytest.raises(InputError, match=r"cell\.grants\.jsonl, line 2: .*" + words):
        scheduled(tmp_path, [grant(), second])


def test_one_port_may_be_shared_in_other_symbols_blocks_or_sequences(tmp_path):
    others = [
        grant(rnti=1, first_rb=4, frequency_hopping=False),
        grant(rnti=2, dmrs={"n_scid": 1}),
        grant(rnti=3, mapping="B", first_symbol=10, symbols=4),
    ]
    assert len(grants_of(tmp_path, [grant(symbols=10), *others])) == 4


def test_a_list_of_users_is_a_schedule_that_never_changes(tmp_path):
    keys = nr_keys(3, dmrs={"type": 2, "length": 2})
    fixed = mamimo.load_frame(keys)
    lines = [grant(0, 100 + user, 0, 6, ports=[user]) for user in range(3)]
    frame = scheduled(tmp_path, lines, resource_blocks=6, cell_id=7, dmrs=keys["dmrs"])
    assert tuple(own.transport for own in frame.schedule.grants()) == fixed.transports


def test_a_retransmission_keeps_the_size_and_the_code_of_its_block(tmp_path):
    lines = [
        grant(mcs=20, harq=2),
        grant(1, mcs=3),
        grant(2, rbs=9, mcs=29, harq=2, rv=2, new_data=False),
    ]
    first, other, again = grants_of(tmp_path, lines[::-1])
    assert (again.block, again.payload_bits, again.lifting) == (
        first.block,
        first.payload_bits,
        first.lifting,
    )
    assert (again.bits_per_symbol, again.buffer_start) == (2, 25 * first.lifting)
    assert other.block != first.block


@pytest.mark.parametrize(
    ("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_a_spreadsheet_gives_the_same_grants(tmp_path, rng, delimiter, encoding):
    grants = random_schedule(rng, 20)
    rows = [
        {k: v for k, v in own.items() if k not in ("dmrs", "uci")}
        | {f"{part}.{k}": v for part in ("dmrs", "uci") for k, v in own.get(part, {}).items()}
        for own in grants
    ]
    with (path := tmp_path / "sheet.csv").open("w", encoding=encoding, newline="") as file:
        writer = csv.DictWriter(file, sorted({k for row in rows for k in row}), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    assert list(mamimo.load_frame(cell_keys(), schedule=path).schedule.grants()) == grants_of(
        tmp_path, grants
    )


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_json_array_gives_the_same_grants(tmp_path, rng, indent, encoding):
    grants = random_schedule(rng, 20)
    expected = grants_of(tmp_path, grants)
    one_by_one = "\n".join(json.dumps(own, indent=indent) for own in grants)
    for text in (json.dumps(grants, indent=indent), one_by_one):
        assert list(read(tmp_path, text, encoding).grants()) == expected


def test_a_fault_in_a_json_array_is_refused_with_its_line(tmp_path):
    text = f"[\n{json.dumps(grant())},\n{json.dumps(grant(1, rv=4))}\n]"
    for wrong, words in (
        (text, "rv is 4"),
        (text.replace('"rv"', '"slot"'), "'slot' stands twice"),
        (text[:-4], "correct the JSON"),
    ):
        with pytest.raises(InputError, match=f"line 3: .*{words}"):
            read(tmp_path, wrong)


def test_titles_and_notes_are_passed_over_but_a_spreadsheets_error_is_not(tmp_path):
    text = "Run 3\n# by hand\nslot,rnti,first_rb,rbs,mcs,notes\n0,100,0,4,10,first\n"
    assert list(read(tmp_path, text).grants()) == grants_of(tmp_path, [grant()])
    with pytest.raises(InputError, match="line 5: slot is '#REF!'"):
        read(tmp_path, text + "#REF!,100,0,4,10,\n")


def test_the_kernels_read_a_long_unsorted_schedule_that_repeats(tmp_path):
    lines = [grant(2 * slot, rnti, 4 * rnti) for rnti in (1, 2) for slot in range(1500)]
    frame = scheduled(tmp_path, lines[::-1], schedule_period=3000)
    assert len(Grant._fields) == native.GRANT_FIELDS
    for slot in (0, 1, 62, 64, 2998, 3000, 9064):
        stored = [Grant._make(row) for row in kernels.allocation(frame, slot).grants().tolist()]
        expected = list(frame.schedule.grants(slot, slot + 1))
        assert [g._replace(block=g.block % 3000) for g in stored] == expected
        assert len(stored) == 2 * (slot % 2 == 0)


def test_a_4g_log_is_read_across_a_wrap_other_lines_and_a_cut(tmp_path):
    text = "Opening 1 channels\n[PHY0] [I] [10230] PUSCH: cc=0, rnti=0x46, rb=(1,2), tbs=9\n"
    for slot, ndi, rv in ((10236, 1, 0), (10246, 1, 2), (10256, 0, 0)):
        text += DCI.format(
            slot=(slot - 8) % 10240, sent=(slot - 4) % 10240, ndi=ndi, rv=rv, hop="n"
        )
        text += "    0000: 3e 3f\n" + PUSCH_4G.format(slot=slot % 10240, rv=rv)
    schedule = read(tmp_path, text + PUSCH_4G.format(slot=30, rv=0)[:150])
    common = {"rnti": 0x4601, "first_rb": 5, "harq": 3, "uci": {"ack_bits": 3, "csi1_bits": 4}}
    common["uci"] |= {"ack_beta": 12.625, "csi1_beta": 2.25}
    lines = [
        grant(10236, **common),
        grant(10246, rv=2, new_data=False, **common),
        grant(10256, **common),
    ]
    assert list(schedule.grants()) == grants_of(tmp_path, lines)
    assert "line 12 is cut off" in schedule.findings.warnings[0]
    assert "leaves out the DMRS settings" in schedule.findings.notes[0]


def test_a_project_log_tells_retransmissions_layers_and_tables_apart(tmp_path):
    text = project_line("1023.19", crc="KO", uci="ack=2 2 csi1=0110 ")
    text += project_line("0.9") + project_line("1.9") + project_line("2.9", mod="256QAM", tbs=1057)
    common = {"rnti": 0x4601, "first_rb": 5, "harq": 3}
    lines = [
        grant(
            20479,
            uci={"ack_bits": 2, "csi1_bits": 4, "ack_beta": 12.625, "csi1_beta": 3.125},
            **common,
        ),
        grant(20489, new_data=False, **common),
        grant(20509, **common),
        grant(20529, mcs=27, mcs_table=2, ports=[0, 1], **common),
    ]
    schedule = read(tmp_path, text, subcarrier_spacing=30000)
    assert list(schedule.grants()) == grants_of(tmp_path, lines, subcarrier_spacing=30000)
    assert (schedule.findings.format, schedule.findings.warnings) == ("srsRAN Project log", [])


@pytest.mark.parametrize("mask", ["{2, 7, 11}", "00100001000100"])
def test_the_debug_level_needs_nothing_from_the_description(tmp_path, mask):
    details = "".join(f"  {field}\n" for field in DETAILS.format(mask=mask).split(";"))
    schedule = read(tmp_path, project_line(tbs=177) + details + "    0000: 01 02\n")
    keys = {"dmrs": {"additional_position": 2, "scrambling_id": 9, "n_scid": 1}, "ports": [0, 1]}
    keys |= {"uci": {"ack_bits": 2, "ack_beta": 12.625, "scaling": 0.8}, "scrambling_id": 17}
    expected = grant(14, 0x4601, 7, harq=3, tbs_lbrm=8 * 159749, **keys)
    assert list(schedule.grants()) == grants_of(tmp_path, [expected])
    assert schedule.findings.notes == schedule.findings.warnings == []


def test_a_log_that_contradicts_the_dmrs_is_named(tmp_path):
    schedule = read(tmp_path, project_line(), dmrs={"additional_position": 3})
    assert "need additional_position: 1; check dmrs" in schedule.findings.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (project_line(mod="pi/2-BPSK"), "line 1: pi/2-BPSK"),
        (project_line(prb="{[1, 3), 7}"), "line 1: .*not contiguous"),
        (project_line(prb="[20, 30)"), "line 1: .*leave the carrier"),
        (project_line("3.15"), "line 1: .*subcarrier_spacing"),
        (DCI.format(slot=1, sent=5, ndi=0, rv=0, hop="y"), "line 1: frequency hopping"),
        ("[MAC] nothing\n", "holds no grant"),
    ],
)
def test_a_log_that_cannot_be_served_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(STORED.glob("cell.g*"))),
    st.integers(0, 10**6),
    st.sampled_from([*'019-e.,;"{}[]()=x\n ', "", "9" * 30, "null"]),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, path, place, letters):
    text = path.read_text()
    place %= len(text)
    try:
        schedule = read(tmp_path_factory.getbasetemp(), text[:place] + letters + text[place + 1 :])
    except InputError as error:
        assert "given.txt" in str(error)
    else:
        assert all(own.first_rb + own.rbs <= 24 for own in schedule.grants())


def test_stored_schedules_still_give_their_grants():
    expected = json.loads((STORED / "sizes.json").read_text())
    for name, sizes in expected.items():
        frame = mamimo.load_frame(STORED / "cell.frame.yaml", schedule=STORED / name)
        assert [[g.slot, g.rnti, g.payload_bits] for g in frame.schedule.grants()] == sizes


def test_the_base_stations_own_log_gives_its_schedule(recordings):
    stem = recordings / "srsue-8x3-tdd"
    both = [
        mamimo.load_frame(f"{stem}.frame.yaml", schedule=log).schedule
        for log in (None, f"{stem}.gnb.log")
    ]
    assert np.array_equal(list(both[0].grants()), list(both[1].grants()))
    assert (both[1].count, both[1].findings.warnings) == (99, [])
