"""What a base station's log and configuration say of its cell and its grants."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.frame.nr.logs import table
from gnuradio.mamimo.frame.nr.logs.cell import assumption_lines
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from log_writers import (
    OAI_CELL,
    oai_grant,
    oai_outcome,
    project_cell,
    project_details,
    project_grant,
    stamp,
)
from schedule_helpers import grant, scheduled

STOCK = {"dmrs": {"additional_position": 2}}
SOME = [
    grant(10230, 0x4601, 2, 9, 12, harq=1),
    grant(10238, 0x4601, 2, 9, 12, harq=1, rv=2, new_data=False),
    grant(10238, 0x4602, 11, 13, 24, harq=5),
    grant(10251, 0x4601, 0, 20, 3, harq=1),
]


def resolved(folder, grants=SOME, **keys):
    return list(scheduled(folder, grants, **(keys or STOCK)).schedule.grants())


def loaded(folder, text, **keys):
    (path := folder / "gnb.log").write_bytes(text if isinstance(text, bytes) else text.encode())
    return mamimo.load_frame(keys, schedule=path)


def grants_in(frame):
    return list(frame.schedule.grants())


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("logs/gnb.log", data)
    return packed.getvalue()


@pytest.mark.parametrize("process", ["h_id", "harq_id"])
@pytest.mark.parametrize("debug", [False, True])
def test_a_project_or_ocudu_log_needs_no_description(tmp_path, process, debug):
    expected = resolved(tmp_path)
    lines = [project_grant(g, process=process) + project_details(g, 311) * debug for g in expected]
    frame = loaded(tmp_path, project_cell() + "".join(lines))
    assert grants_in(frame) == expected
    assert (frame.description["carrier_frequency"], frame.schedule.findings.warnings) == (
        1747.5e6,
        [],
    )
    said = " ".join(assumption_lines(frame.assumed))
    assert "cell_id 311, band n3" in said
    assert ("Assumed for srsRAN Project: dmrs.additional_position 2" in said) != debug


def test_a_description_overrides_the_log(tmp_path):
    text = project_cell() + "".join(map(project_grant, resolved(tmp_path)))
    frame = loaded(tmp_path, text, **{"Cell-ID": 5, "carrier_frequency": 0, "uci": {"ack_beta": 4}})
    assert (grants_in(frame)[0].dmrs_id, frame.description["carrier_frequency"]) == (5, 0)
    assert frame.description["uci"]["ack_beta"] == [4]
    assert frame.description["uci"]["csi1_beta"] == [6.25, 3.5]


@pytest.mark.parametrize("position", [0, 1, 3])
def test_the_logged_sizes_correct_the_stock_dmrs(tmp_path, position):
    expected = resolved(tmp_path, dmrs={"additional_position": position})
    frame = loaded(tmp_path, project_cell() + "".join(map(project_grant, expected)))
    assert grants_in(frame) == expected
    assert f"logged sizes: dmrs.additional_position {position}" in " ".join(
        assumption_lines(frame.assumed)
    )


def test_a_log_without_its_start_names_what_it_lacks(tmp_path):
    with pytest.raises(InputError, match=r"resource_blocks and cell_id; .*--cell-config"):
        loaded(tmp_path, project_grant(resolved(tmp_path)[0]), subcarrier_spacing=15000)


CONFIGS = {
    "gnb.yml": (
        "cell_cfg:\n  dl_arfcn: 368500  # n3\n  band: 3\n  channel_bandwidth_MHz: 10\n"
        "  common_scs: 15\n  pusch:\n    beta_offset_ack_idx_2: 9\ncells:\n- pci: 311\n- pci: 9\n",
        {"resource_blocks": 52, "carrier_frequency": 1747.5e6},
    ),
    "rr.conf": (
        "cell_list = ({pci = 1;});\nnr_cell_list =\n(\n {\n // pci = 4;\n pci = 311;\n"
        " dl_arfcn = 368500; band = 3;\n }\n);\n",
        {"carrier_frequency": 1747.5e6},
    ),
    "gnb.conf": (
        "physCellId = 311;\n dl_frequencyBand = 78;\n dl_absoluteFrequencyPointA = 640008;\n"
        " #ul_absoluteFrequencyPointA = 1;\n ul_offstToCarrier = 2;\n ul_subcarrierSpacing = 0;\n"
        " ul_carrierBandwidth = 25;\n",
        {"resource_blocks": 25, "first_common_rb": 2, "carrier_frequency": 3602.73e6},
    ),
}


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_gives_what_the_log_does_not(tmp_path, name, encoding):
    text, expected = CONFIGS[name]
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    width = {"subcarrier_spacing": 15000, "resource_blocks": 24} if name == "rr.conf" else {}
    line = project_grant(resolved(tmp_path)[0])
    keys = loaded(tmp_path, line, cell_config=tmp_path / name, **width).description
    assert keys | expected | {"cell_id": 311} == keys
    assert keys["uci"]["ack_beta"] == [20, 12.625 if name == "gnb.yml" else 6.25, 4]


@pytest.mark.parametrize("version", [2021, 2022, 2024, 2025])
def test_each_layout_of_openairinterface_gives_its_grants_and_crcs(tmp_path, version):
    whole = {"mapping": "B", "symbols": 13, "dmrs": {"cdm_groups_without_data": 1}}
    lines = [
        grant(20468, 0xBEEF, 0, 20, 9, harq=3, **whole),
        grant(20487, 0xBEEF, 3, 21, 20, harq=4, mapping="B", first_symbol=10, symbols=3),
        grant(20488, 0xBEEF, 0, 20, 9, harq=3, rv=2, new_data=False, **whole),
    ]
    expected = resolved(tmp_path, lines, subcarrier_spacing=30000, **STOCK)
    text = OAI_CELL + "".join(
        oai_grant(g, own["mcs"], g.rv // 2, version) + oai_outcome(g, g.slot > 20468, 150 + g.harq)
        for g, own in zip(expected, lines, strict=True)
    )
    frame = loaded(tmp_path, text)
    assert list(frame.schedule.judged(0)) == list(
        zip(expected, (0, 1, 1), (12.5, 13, 12.5), strict=True)
    )
    assert (frame.description["carrier_frequency"], frame.schedule.findings.warnings) == (
        3604.44e6,
        [],
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mod=64QAM", "mod=pi/2-BPSK", "pi/2-BPSK"),
        ("prb=[11, 24)", "prb={[1, 3), 7}", "not contiguous"),
        ("prb=[11, 24)", "prb=[21, 34)", "leave the carrier"),
        ("prb=[11, 24)", "prb=[10, 23)", "collides"),
        ("h_id=5", "h_id=55", "not laid out"),
    ],
)
def test_a_line_that_cannot_be_served_costs_only_itself(tmp_path, old, new, words):
    text = project_cell() + "".join(map(project_grant, resolved(tmp_path)))
    frame = loaded(tmp_path, text.replace(old, new))
    assert grants_in(frame) == resolved(tmp_path, SOME[:2] + SOME[3:])
    assert frame.schedule.rntis == [user.rnti for user in frame.senders] == [0x4601]
    (warning,) = frame.schedule.findings.warnings
    assert "1 grant is left out, on line 5" in warning and words in warning


@pytest.mark.parametrize("debug", [False, True])
def test_the_user_chooses_among_two_cells(tmp_path, debug):
    cells = {311: resolved(tmp_path), 9: resolved(tmp_path, SOME[:2], cell_id=9, **STOCK)}
    text = project_cell(311) + project_cell(9)
    for g, identity in sorted((g, own) for own in cells for g in cells[own]):
        decision = (
            f"{stamp(g.slot, part='SCHED')} Slot decisions pci={identity} t=4us (0 PDSCHs, 1 PUSCH)"
            f": UL: ue=0 rnti={g.rnti:#x} h_id=0 ss_id=2 rb=[{g.first_rb}..9) rv=0 tbs=512 k2=4\n"
        )
        text += decision * (not debug) + project_grant(g) + project_details(g, identity) * debug
    first = loaded(tmp_path, text)
    assert grants_in(first) == cells[311]
    assert "2 grants are left out" in (warning := first.schedule.findings.warnings[0])
    assert "--cell 9" in warning
    assert grants_in(loaded(tmp_path, text, cell_id=9)) == cells[9]
    with pytest.raises(InputError, match="no cell 4; choose 311 or 9"):
        loaded(tmp_path, text, cell_id=4)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_compressed_file_gives_the_same_grants(tmp_path, pack):
    expected = resolved(tmp_path)
    text = project_cell() + "".join(map(project_grant, expected))
    assert grants_in(loaded(tmp_path, pack(text.replace("\n", "\r\n").encode()))) == expected
    written = pack((tmp_path / "cell.grants.jsonl").read_bytes())
    keys = {"subcarrier_spacing": 15000, "resource_blocks": 24, "cell_id": 311} | STOCK
    assert grants_in(loaded(tmp_path, written, **keys)) == expected
    with pytest.raises(InputError, match="cut off or damaged"):
        loaded(tmp_path, written[:-9], **keys)


def test_a_long_log_is_read_across_its_blocks_and_up_to_a_cut(tmp_path, monkeypatch):
    expected = resolved(tmp_path, [grant(7 * n, rbs=1 + n % 24, harq=n % 16) for n in range(2000)])
    text = project_cell() + "".join(project_grant(g) + project_details(g, 311) for g in expected)
    assert len(text) > 2 * table._BLOCK
    assert grants_in(loaded(tmp_path, text)) == expected
    cut = loaded(tmp_path, gzip.compress(text.encode())[:-500])
    assert 1900 < cut.schedule.count < 2000
    assert grants_in(cut)[:-1] == expected[: cut.schedule.count - 1]
    assert any("cut off or damaged" in warning for warning in cut.schedule.findings.warnings)


@settings(max_examples=100)
@given(
    st.sampled_from(sorted((ROOT / "tests/stored/logs-v2").glob("*.txt"))),
    st.integers(0, 10**6),
    st.sampled_from([*'019-e.,:"{}[]()=x\n ', "", "9" * 30]),
)
def test_a_damaged_log_is_read_or_refused(tmp_path_factory, path, place, letters):
    text = path.read_text()
    place %= len(text)
    try:
        frame = loaded(tmp_path_factory.getbasetemp(), text[:place] + letters + text[place + 1 :])
    except InputError:
        return
    assert all(12 * (g.first_rb + g.rbs) <= frame.subcarriers for g in grants_in(frame))


@pytest.mark.parametrize(("name", "count"), [("ocudu", 4), ("oai", 2)])
def test_stored_logs_still_give_their_grants(name, count):
    frame = mamimo.load_frame({}, schedule=ROOT / f"tests/stored/logs-v2/{name}.txt")
    assert (frame.schedule.count, frame.description["cell_id"]) == (count, 311)


def test_a_real_debug_log_of_srsran_project(cells):
    for keys in (cells / "project-2024-debug.frame.yaml", {}):
        schedule = mamimo.load_frame(keys, schedule=cells / "project-2024-debug.log").schedule
        assert (schedule.count, schedule.findings.warnings) == (15, [])
        assert {tuple(g.pilot_symbols) for g in schedule.grants()} == {(2, 7, 11)}
