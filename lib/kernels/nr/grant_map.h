// Where a grant's pilots, data and control information lie, and how its data is scrambled.
// Defined by frame/nr/grant.py, frame/nr/dmrs.py and frame/nr/uci.py.
#pragma once

#include "kernels/stages/allocation.h"

namespace gr::mamimo {

// Symbols and subcarriers count from the grant's first.
class GrantMap {
 public:
  // For the grants of one slot. It fills in the allocation's `sequence`, with 0 where no pilot
  // lies.
  GrantMap(const NrTables& tables, Allocation& allocation);

  // Writes the grant's layers into the layout of its assignment, from user `sent.first_layer` on,
  // and fills in the rest of `sent`.
  void run(const Grant& grant, Layout& layout, Transmission& sent);
  // Whether two grants have had different sequences on one resource element.
  bool mixed_sequences() const { return mixed_; }

 private:
  enum Use : uint8_t { kData, kReserved, kErased, kControl };
  void make_layers(Layout& layout, int first_layer);
  void place_control();
  template <class Among>
  void spread(int count, int first_symbol, Among among, Use use);
  void make_runs(Transport& transport, Transmission& sent);
  void make_transport(Transport& transport);

  const NrTables& tables_;
  Allocation& allocation_;
  bool mixed_ = false;
  Grant grant_;
  std::vector<Complex> sequence_;
  std::vector<Use> uses_;            // [symbol][subcarrier]; empty without control information
  int controlled_ = 0;               // a bit for each symbol that has some
  std::vector<int> skips_, places_;  // [run]: the control elements right before it; scratch
  std::vector<uint8_t> flips_;
};

}  // namespace gr::mamimo
