#include <map>

#include "bindings.h"

namespace gr::mamimo {

static std::multimap<int, void (*)(py::module&)>& registry() {
  static std::multimap<int, void (*)(py::module&)> bindings;
  return bindings;
}

Binding::Binding(void (*bind)(py::module&), int order) {
  registry().emplace(order, bind);
}

}  // namespace gr::mamimo

PYBIND11_MODULE(_native, module) {
  pybind11::module::import("gnuradio.gr");
  for (const auto& [order, bind] : gr::mamimo::registry()) bind(module);
}
