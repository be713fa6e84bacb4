// The kernels that make and score the frames of a study.
#include "bindings.h"
#include "kernels/stages/estimate.h"
#include "kernels/sim/grid_channel.h"
#include "kernels/sim/scoring.h"

namespace gr::mamimo {
namespace {

void set_channel(GridChannel& self, const Array<Complex>& amplitudes, const Array<Complex>& shares,
                 const Array<float>& time_weights,
                 const std::vector<std::optional<Array<Complex>>>& steering) {
  require(amplitudes.ndim() == 4 && amplitudes.size() > 0 && time_weights.ndim() == 2,
          "expected amplitudes [sender, path, tone, antenna] and weights [symbol, term]");
  const Layout& layout = self.layout();
  ChannelFactors f;
  f.senders = amplitudes.shape(0), f.paths = amplitudes.shape(1), f.tones = amplitudes.shape(2);
  f.antennas = amplitudes.shape(3), f.terms = time_weights.shape(1);
  f.amplitudes = amplitudes.data(), f.shares = shares.data(), f.time_weights = time_weights.data();
  require(f.senders >= layout.users && steering.size() == size_t(f.senders) && f.terms > 0 &&
              time_weights.shape(0) == layout.symbols &&
              shares.size() == amplitudes.size() / f.antennas * f.terms,
          "the factors of the channel do not fit each other or the frame");
  for (const auto& own : steering) {
    require(own ? own->size() == layout.subcarriers * f.paths : f.paths == layout.subcarriers,
            "the steering must be [subcarrier, path]");
    f.steering.push_back(own ? own->data() : nullptr);
  }
  const py::gil_scoped_release release;
  self.set(f);
}

void run_channel(GridChannel& self, const Rows& sent, Rows& received) {
  check_grid(self.layout(), sent);
  require(sent.antennas() == self.senders(), "the grid needs one lane for each sender");
  self.run(sent, received);
}

auto symbol_scores(const Allocation& allocation, const Rows& sent, const Symbols& symbols) {
  const Layout& frame = *allocation.frame;
  check_grid(frame, sent);
  require(symbols.fits(frame) && sent.antennas() >= frame.users,
          "the symbols belong to another frame");
  return score_symbols(allocation, sent, symbols);
}

auto channel_scores(const Layout& layout, const Estimate& estimate, const Estimate& truth) {
  for (const Estimate* side : {&estimate, &truth}) {
    check_estimate(layout, *side, truth.rows.antennas());
  }
  require(!truth.basis, "the true channel must have no basis");
  return score_channel(layout, estimate, truth);
}

}  // namespace

void bind_study(py::module& m) {
  const py::call_guard<py::gil_scoped_release> unlocked;
  py::class_<GridChannel>(m, "GridChannel")
      .def(py::init<LayoutPtr>())
      .def("set", &set_channel)
      .def("truth", &GridChannel::truth, py::return_value_policy::reference_internal)
      .def("run", &run_channel, unlocked);
  m.def("with_noise", &with_noise, unlocked);
  m.def("score_symbols", &symbol_scores, unlocked);
  m.def("score_channel", &channel_scores, unlocked);
}

}  // namespace gr::mamimo
