"""Lines laid out as the base stations' loggers write them."""

from datetime import datetime, timedelta

from gnuradio.mamimo.frame.nr.dmrs import SYMBOLS

START = datetime(2025, 6, 1, 10)
NAMES = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}


def stamp(slot, period=10, part="PHY"):
    time = (START + timedelta(seconds=slot / period / 100)).isoformat(timespec="microseconds")
    return f"{time} [{part:8}] [I] [{slot // period % 1024:6}.{slot % period}]"


def project_cell(identity=311, blocks=24, spacing=15):
    return (
        f"{START.isoformat(timespec='microseconds')} [GNB     ] [I] SSB derived parameters for "
        f"cell: {identity}, band: {3 if spacing == 15 else 78}, "
        f"dl_arfcn:{368500 if spacing == 15 else 632628}, nof_crbs: {blocks} scs:{spacing}kHz, "
        f"ssb_scs:{spacing}kHz:\n\t - SSB offset pointA:13 \n"
    )


def project_grant(g, crc=True, sinr=10.0, control="", process="h_id", period=10):
    """An info line of a resolved grant."""
    return (
        f"{stamp(g.slot, period)} PUSCH: rnti={g.rnti:#06x} {process}={g.harq} "
        f"prb=[{g.first_rb}, {g.first_rb + g.rbs}) "
        f"symb=[{g.first_symbol}, {g.first_symbol + g.symbols}) mod={NAMES[g.bits_per_symbol]} "
        f"rv={g.rv} tbs={g.payload_bits // 8} crc={'OK' if crc else 'KO'} iter=2.0 {control}"
        f"sinr={sinr:.1f}dB t=100.0us uci_t=0.0us ret_t=0.0us\n"
    )


def project_details(g, identity):
    mask = "".join(str(g.dmrs_symbols >> symbol & 1) for symbol in range(SYMBOLS))
    fields = f"bwp=[0, 24);new_data={str(bool(g.new_data)).lower()};n_id={identity}"
    fields += f";dmrs_mask={mask};n_scr_id={identity};lbrm=3168bytes;nof_layers={g.layers}"
    return "".join(f"  {field}\n" for field in fields.split(";"))


OAI_CELL = (
    "[RRC]   Read in ServingCellConfigCommon (PhysCellId 311, ABSFREQSSB 641280, DLBand 78, "
    "ABSFREQPOINTA 640008, DLBW 24,RACH_TargetReceivedPower -96\n"
    "[PHY]   DL frequency 3604440000 Hz, UL frequency 3604440000 Hz: band 48, uldl offset 0 Hz\n"
    "[PHY]   Initializing frame parms for mu 1, N_RB 24, Ncp 0\n"
)


def oai_grant(g, mcs, turn, version):
    """`version` is the year whose layout the line has."""
    now, (frame, slot) = divmod((g.slot - 6) % 20480, 20), divmod(g.slot % 20480, 20)
    symbols = f"startSymbol {g.first_symbol:2} nb_symbol {g.symbols:2}"
    more = f"nrOfLayers {g.layers:2} num_dmrs_cdm_grps_no_data {g.cdm_groups:2} "
    return (
        f"\x1b[0m[NR_MAC]   ULSCH/PUSCH: {now[0]:4}.{now[1]:2} RNTI {g.rnti:04x} UL sched "
        f"{frame:4}.{slot:2} DCI L 2 start {g.first_rb:2} RBS {g.rbs:3} "
        f"{symbols if version < 2025 else f'TDA {g.first_symbol:2}'} dmrs_pos {g.dmrs_symbols:x} "
        f"{'MCS Table  0 ' * (version > 2022)}MCS {mcs:2} {more * (version > 2021)}"
        f"TBS {g.payload_bits // 8:4} HARQ PID {g.harq:2} round {turn} RV {g.rv} NDI 0 est      0 "
        "sched      0 est BSR      0 TPC 1\n"
    )


def oai_outcome(g, crc, cqi):
    return (
        f"[NR_MAC]   [gNB 0][PUSCH {g.harq}] CC_id 0 1.2 Received ULSCH sdu from PHY "
        f"(rnti {g.rnti:04x}) ul_cqi {cqi} TA 31 sduP (nil), rssi 900\n"
        f"[NR_MAC]   Ulharq id {g.harq} crc {'passed' if crc else 'failed'} for RNTI {g.rnti:04x}\n"
    )
