#include "blocks/receiver/latency.h"

#include "bindings.h"

namespace gr::mamimo {
namespace {

// frames: ci16 samples [frame, sample, antenna, 2].
LatencyProbe probe_of(const Array<int16_t>& frames, int users, int count, double interval) {
  require(frames.ndim() == 4 && frames.size() > 0, "frames must be [frame, sample, antenna, 2]");
  const char* bytes = reinterpret_cast<const char*>(frames.data());
  return make_latency_probe({bytes, bytes + frames.nbytes()}, frames.strides(1), frames.shape(1),
                            users, count, interval);
}

}  // namespace

void bind_latency(py::module& m) {
  py::class_<LatencyProbe>(m, "LatencyProbe")
      .def(py::init(&probe_of))
      .def_readonly("source", &LatencyProbe::source)
      .def_readonly("sink", &LatencyProbe::sink)
      .def("latencies", [](const LatencyProbe& self) { return *self.latencies; });
  py::class_<PduClock>(m, "PduClock")
      .def(py::init(&make_pdu_clock))
      .def_readonly("sink", &PduClock::sink)
      .def("arrivals", [](const PduClock& self) { return *self.arrivals; });
}

}  // namespace gr::mamimo
