// The blocks that feed stock sinks.
#include "blocks/receiver/probes.h"

#include "bindings.h"

namespace gr::mamimo {

void bind_probes(py::module& m) {
  py::class_<user_probe, block, std::shared_ptr<user_probe>>(m, "user_probe", py::dynamic_attr());
  m.def("set_probed_user", &user_probe::set_user);
  m.def("set_probed_antenna", &user_probe::set_antenna);
  m.def("symbol_probe", &make_symbol_probe);
  m.def("channel_probe", &make_channel_probe);
  m.def("link_probe", &make_link_probe);
}

}  // namespace gr::mamimo
