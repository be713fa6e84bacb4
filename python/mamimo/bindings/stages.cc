// Running any stage from Python, without the GIL. `out` is a result of an earlier call to fill
// again, which saves its allocation.

#include "bindings.h"
#include "kernels/stages/composition.h"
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

// A list of (payload, crc, sinr_db).
template <class Work>
py::list decode(Work work) {
  std::vector<TransportBlock> blocks;
  {
    const py::gil_scoped_release release;
    work(blocks);
  }
  py::list result;
  for (const TransportBlock& block : blocks) {
    const py::bytes payload(reinterpret_cast<const char*>(block.payload.data()),
                            block.payload.size());
    result.append(py::make_tuple(payload, block.crc, block.sinr_db));
  }
  return result;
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

template <class Kind, class Result>
py::object run_on_grid(Kind& self, const Rows& grid, int slot, py::object out) {
  check_grid(self.layout(), grid, slot);
  return fill<Result>(out, [&](Result& result) { self.run(grid, slot, result); });
}

py::object detect(Detector& self, const Rows& grid, const Estimate& estimate, py::object out) {
  check_grid(self.layout(), grid);
  return fill<Symbols>(out, [&](Symbols& symbols) { self.run(grid, estimate, symbols); });
}

py::list decode_symbols(Decoder& self, const Symbols& symbols) {
  require(symbols.fits(self.layout()), "the symbols belong to another frame");
  return decode([&](std::vector<TransportBlock>& blocks) { self.run(symbols, blocks); });
}

py::list decode_grid(GridReceiver& self, const Rows& grid, int slot) {
  check_grid(self.layout(), grid, slot);
  return decode([&](std::vector<TransportBlock>& blocks) { self.run(grid, slot, blocks); });
}

template <class Kind>
using StageClass = py::class_<Kind, std::shared_ptr<Kind>>;

}  // namespace

void bind_stages(py::module& m) {
  const auto slot = "slot"_a = 0, out = "out"_a = py::none();
  StageClass<Demodulator>(m, "Demodulator").def("run", &demodulate, "samples"_a, slot, out);
  StageClass<Modulator>(m, "Modulator").def("run", &modulate, "grid"_a, slot);
  StageClass<Estimator>(m, "Estimator")
      .def("run", &run_on_grid<Estimator, Estimate>, "grid"_a, slot, out);
  StageClass<Detector>(m, "Detector").def("run", &detect, "grid"_a, "estimate"_a, out);
  StageClass<Equalizer>(m, "Equalizer")
      .def("run", &run_on_grid<Equalizer, Symbols>, "grid"_a, slot, out);
  StageClass<Decoder>(m, "Decoder").def("run", &decode_symbols, "symbols"_a);
  StageClass<GridReceiver>(m, "GridReceiver").def("run", &decode_grid, "grid"_a, slot);
  m.def("compose", &make_equalizer);
  m.def("compose", &make_grid_receiver);
}

}  // namespace gr::mamimo
