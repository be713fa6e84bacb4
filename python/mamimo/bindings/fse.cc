// The kernels for FBMC frames.
#include "kernels/waveform/fbmc.h"

#include "bindings.h"
#include "kernels/receivers/fse/fse.h"
#include "kernels/receivers/fse/mvu.h"

namespace gr::mamimo {
namespace {

std::vector<float> pulse_of(const Layout& layout, const py::handle& given) {
  std::vector<float> pulse = flat<float>(given);
  const int overlap = pulse.size() / layout.fft_size;
  require(overlap >= 2 && overlap <= 4 && pulse.size() % layout.fft_size == 0,
          "the pulse must be 2, 3 or 4 symbols long");
  return pulse;
}

std::shared_ptr<Estimator> mvu(LayoutPtr layout, const py::handle& plan,
                               const py::handle& pilot_symbols, int serving, int ap_antennas) {
  return make_mvu(layout,
                  {static_cast<int>(py::len(plan.attr("delays"))), flat<int>(pilot_symbols),
                   flat<Complex>(plan.attr("solve")), flat<Complex>(plan.attr("response")),
                   flat<float>(plan.attr("noise_gain").attr("mean")(1)), serving, ap_antennas},
                  NoiseMeter(sparse_map(plan.attr("probes"))));
}

std::shared_ptr<Detector> fse(LayoutPtr layout, const py::handle& given, DetectorMethod method,
                              FseDesign design, bool correct, const py::handle& profile) {
  FsePlan plan{flat<float>(given.attr("weights")),
               flat<Complex>(given.attr("responses")),
               flat<Complex>(given.attr("interpolation")),
               sparse_map(given.attr("edges")),
               flat<Complex>(given.attr("error_shape")),
               flat<float>(given.attr("error_spread")),
               given.attr("floor").cast<float>(),
               method,
               design,
               correct,
               profile.is_none() ? std::vector<Complex>() : flat<Complex>(profile)};
  require(plan.taps() % 2 && plan.taps() <= kMaxFseTaps && plan.points() <= kMaxFsePoints,
          "the taps must be an odd number up to 15");
  require(design != FseDesign::known || int(plan.profile.size()) == layout->users * kFseNeighbours,
          "a known profile must be [user, neighbour]");
  return make_fse(layout, std::move(plan));
}

}  // namespace

void bind_fse(py::module& m) {
  m.def("fbmc_demodulator", [](LayoutPtr layout, const py::handle& pulse) {
    return make_fbmc_demodulator(layout, pulse_of(*layout, pulse));
  });
  m.def("fbmc_modulator", [](LayoutPtr layout, const py::handle& pulse) {
    return make_fbmc_modulator(layout, pulse_of(*layout, pulse));
  });
  py::enum_<FseDesign>(m, "FseDesign")
      .value("equivalent", FseDesign::equivalent)
      .value("estimated", FseDesign::estimated)
      .value("known", FseDesign::known);
  m.def("mvu", &mvu);
  m.def("fse", &fse);
}

}  // namespace gr::mamimo
