// The front end, and the looks at a capture that go beside a flowgraph.
#include "blocks/files/block_log.h"
#include "blocks/files/excerpt_sink.h"
#include "blocks/receiver/front_end.h"
#include "blocks/files/recordings.h"
#include "sample_arrays.h"

namespace gr::mamimo {
namespace {

FrontEndPlan front_end_plan_of(const py::handle& given) {
  const auto filter = given.attr("filter").cast<Array<float>>();
  return {given.attr("step").cast<double>(),      flat<float>(filter),
          static_cast<int>(filter.shape(1)),      flat<Complex>(given.attr("offsets")),
          flat<int>(given.attr("swapped")),       flat<int>(given.attr("lags")),
          flat<double>(given.attr("frequencies"))};
}

Array<Complex> flat_array(const std::vector<Complex>& values) {
  return array_of(values, {static_cast<py::ssize_t>(values.size())});
}

Array<Complex> run_front_end(const py::handle& plan, const py::array& array) {
  const Samples samples = view_of(array);
  FrontEnd kernel(front_end_plan_of(plan));
  require(samples.antennas == kernel.antennas(), "the samples must have the plan's antennas");
  const int room = samples.count / kernel.step() + 2;
  Array<Complex> out({room, samples.antennas});
  int made = 0;
  const auto pull = [&] {
    made += kernel.pull(out.mutable_data() + ptrdiff_t{made} * samples.antennas, room - made);
  };
  for (int first = 0; first < samples.count; first += FrontEnd::kMostPushed, pull()) {
    kernel.push(slice(samples, first, std::min(FrontEnd::kMostPushed, samples.count - first)));
  }
  kernel.finish(), pull();
  return out[py::slice(0, made, 1)].cast<Array<Complex>>();
}

}  // namespace

void bind_capture(py::module& m) {
  m.def("run_front_end", &run_front_end);
  m.def("front_end", [](py::handle plan, SampleFormat format, double input_rate,
                        std::shared_ptr<AntennaMonitor> monitor) {
    return make_front_end(front_end_plan_of(plan), format, input_rate, monitor);
  });
  m.def("peek_pipe", [](block& pipe, size_t most) {
    const auto [values, start, ended] = peek_pipe(pipe, most);
    return py::make_tuple(flat_array(values), py::bytes(start), ended);
  });
  py::class_<excerpt_sink, block, std::shared_ptr<excerpt_sink>>(m, "excerpt_sink")
      .def(py::init([](int antennas, SampleFormat format, int length, bool loudest) {
        return gnuradio::make_block_sptr<excerpt_sink>(antennas, format, length, loudest);
      }))
      .def("take", [](const excerpt_sink& self) { return flat_array(self.take()); });
  m.def("log_by_sinr", [](const block_log& log) { return log.by_sinr(); });
}

}  // namespace gr::mamimo
