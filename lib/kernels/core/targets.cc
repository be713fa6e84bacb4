#include "kernels/core/targets.h"

#include <stdexcept>

#include <gnuradio/mamimo/rows.h>
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/targets.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

int64_t running_target() {
  return HWY_TARGET;
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(running_target);

static const std::vector<int64_t>& usable_targets() {
  static const auto targets = HWY_TARGETS == HWY_STATIC_TARGET
                                  ? std::vector<int64_t>{HWY_STATIC_TARGET}
                                  : hwy::SupportedAndGeneratedTargets();
  return targets;
}

int padded_lanes(int antennas) {
  static const bool wide = std::count(usable_targets().begin(), usable_targets().end(), HWY_AVX3);
  return round_up(antennas, wide || antennas > kLanes / 2 ? kLanes : kLanes / 2);
}

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (int64_t target : usable_targets()) names.push_back(hwy::TargetName(target));
  return names;
}

std::string simd_target() {
  return hwy::TargetName(HWY_DYNAMIC_DISPATCH(running_target)());
}

void set_simd_target(const std::string& name) {
  for (int64_t target : usable_targets()) {
    if (name == hwy::TargetName(target)) return hwy::SetSupportedTargetsForTest(target);
  }
  throw std::invalid_argument("this CPU has no SIMD target " + name);
}

}  // namespace gr::mamimo
#endif
