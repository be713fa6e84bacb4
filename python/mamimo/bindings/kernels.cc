// The kernels of the linear receivers.
#include "bindings.h"
#include "kernels/detector.h"
#include "kernels/least_squares.h"
#include "kernels/ofdm.h"
#include "kernels/smoothing.h"
#include "kernels/targets.h"
#include "kernels/transport.h"

namespace gr::mamimo {
namespace {

PilotNoise pilot_noise(const py::handle& pilots) {
  return {sparse_map(pilots.attr("probes")), pilots.attr("probes_are_clean").cast<bool>()};
}

std::shared_ptr<Estimator> least_squares(LayoutPtr layout, const py::handle& plan) {
  return make_least_squares(
      layout,
      {sparse_map(plan.attr("solve")), sparse_map(plan.attr("interpolate")),
       flat<float>(plan.attr("time_weights")), flat<float>(plan.attr("noise_gain"))},
      pilot_noise(plan.attr("pilots")));
}

std::shared_ptr<Estimator> smoothing(LayoutPtr layout, const py::handle& given) {
  using Precise = std::complex<double>;
  SmoothingPlan plan;
  plan.basis = std::make_shared<ChannelBasis>(
      ChannelBasis{static_cast<int>(given.attr("basis").cast<py::array>().shape(1)),
                   flat<int>(given.attr("starts")), flat<int>(given.attr("bounds")),
                   flat<float>(given.attr("basis")), flat<Complex>(given.attr("ramp")),
                   given.attr("even").cast<int>()});
  plan.atoms = flat<Precise>(given.attr("atoms"));
  for (const py::handle group : given.attr("groups")) {
    plan.groups.push_back({flat<int>(group.attr("users")), flat<int>(group.attr("kinds")),
                           flat<Complex>(group.attr("mixing")), flat<Precise>(group.attr("grams")),
                           flat<float>(group.attr("blur")), flat<float>(group.attr("floor"))});
  }
  plan.despread = sparse_map(given.attr("despread"));
  plan.offsets = flat<int>(given.attr("offsets"));
  plan.segments = flat<int>(given.attr("segments"));
  plan.cluster_times = flat<double>(given.attr("pilots").attr("cluster_times"));
  return make_smoothing(layout, std::move(plan), pilot_noise(given.attr("pilots")));
}

// llrs: [word, bit]. Returns the beliefs, and the iterations that each word took.
py::tuple ldpc_decode(const Code& code, const Array<int8_t>& llrs, int iterations,
                      bool stop_early) {
  require(llrs.ndim() == 2 && llrs.shape(1) % code.lifting == 0,
          "llrs must be [word, whole columns]");
  const int words = llrs.shape(0), bits = llrs.shape(1), columns = bits / code.lifting;
  require(columns >= code.message_columns + kCoreRows && columns <= code.columns,
          "a word must reach past the core parity, and not past the code");
  Array<int8_t> beliefs({words, bits});
  int8_t* out = beliefs.mutable_data();
  std::vector<int> used(words);
  {
    const py::gil_scoped_release release;
    LdpcDecoder decoder;
    for (size_t word = 0; word < used.size(); ++word) {
      decoder.start(code, columns - code.message_columns, llrs.data() + word * bits);
      for (bool done = false; !done && used[word] < iterations; ++used[word]) {
        done = decoder.iterate() && stop_early;
      }
      decoder.beliefs(columns, out + word * bits);
    }
  }
  return py::make_tuple(beliefs, array_of(used, {words}));
}

void bind(py::module& m) {
  m.def("simd_targets", &simd_targets);
  m.def("simd_target", &simd_target);
  m.def("set_simd_target", &set_simd_target);
  py::enum_<DetectorMethod>(m, "DetectorMethod")
      .value("mr", DetectorMethod::mr)
      .value("zf", DetectorMethod::zf)
      .value("lmmse", DetectorMethod::lmmse);
  m.def("ofdm_demodulator", &make_ofdm_demodulator);
  m.def("ofdm_modulator", &make_ofdm_modulator);
  m.def("least_squares", &least_squares);
  m.def("smoothing", &smoothing);
  m.def("linear_detector", &make_linear_detector);
  m.def("decoder", &make_decoder);
  m.def("ldpc_decode", &ldpc_decode, "code"_a, "llrs"_a, "iterations"_a, "stop_early"_a = true);
}

const Binding binding(bind);

}  // namespace
}  // namespace gr::mamimo
