// One uplink grant as plain data. frame/nr/grant.py checks it, and explains each field.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include <gnuradio/mamimo/layout.h>

namespace gr::mamimo {

inline constexpr int kSlotSymbols = 14;
inline constexpr int kBlockSubcarriers = 12;

enum class Hopping : int32_t { none, group, sequence };

struct Grant {
  int32_t slot, rnti, user;
  int32_t first_rb, rbs, first_symbol, symbols;
  int32_t layers, port_digits;
  int32_t dmrs_symbols, dmrs_type, dmrs_length, cdm_groups, dmrs_id, n_scid;
  Hopping hopping;
  int32_t precoded, common_rb;
  int32_t ack_places, reserved_places, csi1_places, csi2_places;
  int32_t scrambler, harq, rv, new_data, block;
  int32_t bits_per_symbol, rate_steps, tbs_lbrm, payload_bits;
  int32_t code_blocks, message_bits, base_graph, lifting, buffer_bits, buffer_start;

  int first() const { return kBlockSubcarriers * first_rb; }  // subcarrier
  int width() const { return kBlockSubcarriers * rbs; }
  int end() const { return first() + width(); }
  int end_symbol() const { return first_symbol + symbols; }
  bool sends_in(int symbol) const { return symbol >= first_symbol && symbol < end_symbol(); }
  bool has_dmrs_in(int symbol) const { return dmrs_symbols >> symbol & 1; }
  bool has_data_in(int symbol) const {
    return sends_in(symbol) && (!has_dmrs_in(symbol) || cdm_groups < groups());
  }
  // How many symbols before this one carry DMRS.
  int dmrs_index(int symbol) const {
    return __builtin_popcount(dmrs_symbols & ((1 << symbol) - 1));
  }
  int dmrs_count() const { return __builtin_popcount(dmrs_symbols); }
  int dmrs_symbol(int index) const {
    int rest = dmrs_symbols;
    while (index-- > 0) rest &= rest - 1;
    return __builtin_ctz(rest);
  }
  // A cluster is one DMRS position: a single symbol or a double one.
  int clusters() const { return dmrs_count() / dmrs_length; }

  int groups() const { return dmrs_type + 1; }
  int port(int layer) const { return port_digits >> 4 * layer & 15; }
  int group_of(int layer) const { return port(layer) / 2 % groups(); }
  // The CDM group of a subcarrier, and the subcarrier of a group's n-th pilot.
  int group_at(int subcarrier) const {
    return dmrs_type == 1 ? subcarrier % 2 : subcarrier % 6 / 2;
  }
  int comb(int group, int n) const {
    return dmrs_type == 1 ? 2 * n + group : 6 * (n / 2) + n % 2 + 2 * group;
  }

  int payload_bytes() const { return payload_bits / 8; }
};

using Grants = std::vector<Grant>;

// The standard's tables. They stand in python/mamimo/frame/.
struct NrTables {
  std::array<std::vector<Code>, 2> codes;  // [base graph - 1][lifting]; empty where there is none
  std::vector<int> low_papr_phases;        // see frame/nr/pilots.py
};

}  // namespace gr::mamimo
