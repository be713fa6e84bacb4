// Where a grant's pilots, data and control information lie, and how its data is scrambled.
// Defined by frame/nr/grant.py, frame/nr/dmrs.py and frame/nr/uci.py.
#pragma once

#include "kernels/coding/transport.h"
#include "kernels/stages/grant.h"

namespace gr::mamimo {

// Subcarriers count from the grant's first. Making it anew reuses its memory.
class GrantMap {
 public:
  // The radio frame has `slots_in_frame` slots.
  void make(const NrTables& tables, const Grant& grant, int slots_in_frame);

  const Grant& grant() const { return grant_; }
  // [subcarrier]: what a layer sends as DMRS in a symbol that has one, and 0 between the pilots.
  const Complex* pilots(int layer, int symbol) const {
    const size_t row = layer * grant_.dmrs_count() + grant_.dmrs_index(symbol);
    return &pilots_[row * grant_.width()];
  }
  // The resource elements of the transport block in their order. Each holds a place of each layer.
  const std::vector<DataRun>& runs() const { return runs_; }
  // Those that carry control information, whether the data steps over them or lies beneath.
  const std::vector<DataRun>& control() const { return control_; }
  // Its one run is that of a Symbols with a single user and symbol, which holds the places.
  const Transport& transport() const { return transport_; }
  const Redundancy& version() const { return version_; }

 private:
  enum Use : uint8_t { kData, kReserved, kErased, kControl };
  void make_pilots(const NrTables& tables, int slot);
  void place_control();
  template <class Among>
  void spread(int count, int first_symbol, Among among, Use use);
  void make_runs();
  void make_transport(const NrTables& tables);

  Grant grant_;
  std::vector<Complex> pilots_, sequence_;
  std::vector<Use> uses_;  // [symbol][subcarrier]; empty without control information
  int controlled_ = 0;     // a bit for each symbol that has some
  std::vector<DataRun> runs_, control_;
  std::vector<int> skips_, places_;  // [run]: the control elements right before it; scratch
  std::vector<uint8_t> flips_;
  Transport transport_;
  Redundancy version_;
};

}  // namespace gr::mamimo
