// Running any stage from Python, without the GIL. `out` is a result of an earlier call to fill
// again, which saves its allocation.

#include "bindings.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {
namespace {

template <class Result, class Work>
py::object fill(py::object out, Work work) {
  if (out.is_none()) out = py::cast(Result());
  Result& result = out.cast<Result&>();
  {
    const py::gil_scoped_release release;
    work(result);
  }
  return out;
}

py::object demodulate(Demodulator& self, py::array array, int slot, py::object out) {
  check_slot(self.layout(), slot);
  SampleFormat format = SampleFormat::cf32;
  if (array.dtype().is(py::dtype::of<int16_t>())) {
    format = SampleFormat::ci16, array = Array<int16_t>(array);
  } else if (array.dtype().is(py::dtype::of<int8_t>())) {
    format = SampleFormat::ci8, array = Array<int8_t>(array);
  } else {
    array = Array<Complex>(array);
  }
  require(
      format == SampleFormat::cf32 ? array.ndim() == 2 : array.ndim() == 3 && array.shape(2) == 2,
      "samples must be complex [sample, antenna], or int16 or int8 [sample, antenna, 2]");
  const int length = self.layout().lengths[slot];
  require(array.shape(0) >= length && array.shape(1) > 0, "the samples are less than one frame");
  const Samples samples{array.data(), format, static_cast<int>(array.shape(1)), length};
  return fill<Rows>(out, [&](Rows& grid) { self.run(samples, slot, grid); });
}

Array<Complex> modulate(Modulator& self, const Rows& grid, int slot) {
  check_grid(self.layout(), grid, slot);
  Array<Complex> samples({self.layout().lengths[slot], grid.antennas()});
  Complex* data = samples.mutable_data();
  {
    const py::gil_scoped_release release;
    self.run(grid, slot, data);
  }
  return samples;
}

// A stage on its own serves a frame whose users are always the same; a Chain serves any.
AllocationPtr allocation_for(const Stage& stage, const Rows& grid, int slot) {
  check_grid(stage.layout(), grid, slot);
  require(!stage.layout().pilots.empty(), "a stage needs a chain to serve a schedule");
  return Allocator(stage.shared_layout()).at(slot);
}

template <class Kind, class Result>
py::object run_on_grid(Kind& self, const Rows& grid, int slot, py::object out) {
  const AllocationPtr allocation = allocation_for(self, grid, slot);
  return fill<Result>(out, [&](Result& result) {
    self.survey(grid, *allocation);
    self.run(grid, allocation->bands[0], result);
  });
}

py::object detect(Detector& self, const Rows& grid, const Estimate& estimate, py::object out) {
  const AllocationPtr allocation = allocation_for(self, grid, 0);
  return fill<Symbols>(
      out, [&](Symbols& symbols) { self.run(grid, allocation->bands[0], estimate, symbols); });
}

std::optional<Estimate> last_estimate(const Equalizer& self) {
  return self.estimate(whole_band(self.shared_layout(), 0));
}

Beliefs beliefs_for(const Stage& stage, const py::handle& mean, const py::handle& variance) {
  Beliefs beliefs{flat<Complex>(mean), flat<float>(variance)};
  const size_t size = stage.layout().pilots.size();
  require(beliefs.mean.size() == size && beliefs.variance.size() == size,
          "beliefs must be [user, symbol, subcarrier] of the frame");
  return beliefs;
}

// `grid` must be that of the equalizer's last run.
Symbols refine(AidedEqualizer& self, const Rows& grid, const py::handle& mean,
               const py::handle& variance, const py::object& priors) {
  const AllocationPtr allocation = allocation_for(self, grid, 0);
  const Beliefs beliefs = beliefs_for(self, mean, variance);
  const Beliefs given =
      priors.is_none() ? beliefs : beliefs_for(self, priors[py::int_(0)], priors[py::int_(1)]);
  require(last_estimate(self).value_or(Estimate()).rows.antennas() == grid.antennas(),
          "run the equalizer on this grid first");
  Symbols symbols;
  const py::gil_scoped_release release;
  self.refine(grid, allocation->bands[0], beliefs, given, symbols);
  return symbols;
}

Symbols cancel(AidedEqualizer& self, const Rows& grid, const py::handle& mean,
               const py::handle& variance) {
  require(self.takes_priors() &&
              last_estimate(self).value_or(Estimate()).rows.antennas() == grid.antennas(),
          "run an equalizer that takes priors on this grid first");
  Symbols symbols;
  self.cancel(grid, allocation_for(self, grid, 0)->bands[0], beliefs_for(self, mean, variance),
              symbols);
  return symbols;
}

template <class Kind>
using StageClass = py::class_<Kind, Stage, std::shared_ptr<Kind>>;

}  // namespace

void bind_stages(py::module& m) {
  const auto slot = "slot"_a = 0, out = "out"_a = py::none();
  py::class_<Stage, std::shared_ptr<Stage>>(m, "Stage").def("last_values", &Stage::measures);
  StageClass<Demodulator>(m, "Demodulator").def("run", &demodulate, "samples"_a, slot, out);
  StageClass<Modulator>(m, "Modulator").def("run", &modulate, "grid"_a, slot);
  StageClass<Estimator>(m, "Estimator")
      .def("run", &run_on_grid<Estimator, Estimate>, "grid"_a, slot, out);
  StageClass<Detector>(m, "Detector").def("run", &detect, "grid"_a, "estimate"_a, out);
  StageClass<Equalizer>(m, "Equalizer")
      .def("run", &run_on_grid<Equalizer, Symbols>, "grid"_a, slot, out)
      .def("last_estimate", &last_estimate);
  py::class_<AidedEqualizer, Equalizer, std::shared_ptr<AidedEqualizer>>(m, "AidedEqualizer")
      .def("refine", &refine, "grid"_a, "mean"_a, "variance"_a, "priors"_a = py::none())
      .def("cancel", &cancel);
}

}  // namespace gr::mamimo
