#include "kernels/receivers/miced/band.h"
#include "wideband_plan.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<AidedEqualizer> wideband(std::shared_ptr<Estimator> smoothing,
                                         const py::handle& plan) {
  return make_wideband_equalizer(smoothing, wideband_plan_of(plan));
}

// `grid` must be that of the equalizer's last run.
Symbols refine(AidedEqualizer& self, const Rows& grid, const py::handle& mean,
               const py::handle& variance) {
  check_grid(self.layout(), grid);
  const Beliefs beliefs{flat<Complex>(mean), flat<float>(variance)};
  const size_t size = self.layout().pilots.size();
  require(beliefs.mean.size() == size && beliefs.variance.size() == size,
          "beliefs must be [user, symbol, subcarrier] of the frame");
  require(self.estimate().rows.antennas() == grid.antennas(),
          "run the equalizer on this grid first");
  Symbols symbols;
  const py::gil_scoped_release release;
  self.refine(grid, beliefs, symbols);
  return symbols;
}

// The paper's (33), as the mean over the users, in bits for each place of the grid.
double spectral_efficiency(const Miced& self) {
  const Layout& frame = self.layout();
  double bits = 0;
  for (size_t user = 0; user < self.information().size(); ++user) {
    bits += self.information()[user] * frame.transports[user].payload_bits;
  }
  return bits / frame.users / frame.places();
}

}  // namespace

void bind_miced(py::module& m) {
  py::class_<AidedEqualizer, Equalizer, std::shared_ptr<AidedEqualizer>>(m, "AidedEqualizer")
      .def("refine", &refine)
      .def("last_estimate", &AidedEqualizer::estimate);
  py::class_<Miced, GridReceiver, std::shared_ptr<Miced>>(m, "Miced")
      .def(py::init<std::shared_ptr<AidedEqualizer>, int, int>())
      .def("follow", &Miced::follow)
      .def("last_estimate", &Miced::estimate)
      .def("last_symbols", [](const Miced& self) { return self.symbols(); })
      .def("last_values", [](const Miced& self) {
        return py::dict("iterations_used"_a = self.iterations_used(),
                        "decoder_se"_a = spectral_efficiency(self));
      });
  m.def("wideband_equalizer", &wideband);
}

}  // namespace gr::mamimo
