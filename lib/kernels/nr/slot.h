// A slot's grants as the stages of its receiver share them.
#pragma once

#include "kernels/nr/grant_map.h"
#include "kernels/nr/regions.h"

namespace gr::mamimo {

struct Slot {
  Grants grants;
  std::vector<GrantMap> maps;  // [grant], and spare ones
  std::vector<Region> regions;
  int subcarriers = 0;  // of the carrier

  void make(const NrTables& tables, const Layout& carrier, const Grants& given, int widest) {
    grants = given, subcarriers = carrier.subcarriers;
    maps.resize(std::max(maps.size(), grants.size()));
    for (size_t i = 0; i < grants.size(); ++i) maps[i].make(tables, grants[i], carrier.period);
    regions = regions_of(grants, widest);
  }
};

// Whether `other` sends data on the subcarriers of a CDM group of `own`, in a symbol.
inline bool data_hits(const Grant& other, const Grant& own, int group, int symbol) {
  if (!other.has_data_in(symbol)) return false;
  return !other.has_dmrs_in(symbol) || other.dmrs_type != own.dmrs_type ||
         group >= other.cdm_groups;
}

}  // namespace gr::mamimo
