#include "blocks/recordings.h"

#include "bindings.h"

namespace gr::mamimo {
namespace {

void bind(py::module& m) {
  m.def("recording_source", &make_recording_source);
  m.def("recording_sink", &make_recording_sink);
}

const Binding binding(bind);

}  // namespace
}  // namespace gr::mamimo
