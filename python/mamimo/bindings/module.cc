// The module `_native`. Each bind_NAME stands in NAME.cc.
#include <pybind11/pybind11.h>

namespace gr::mamimo {

void bind_data(pybind11::module&);
void bind_stages(pybind11::module&);
void bind_blocks(pybind11::module&);
void bind_python_stages(pybind11::module&);
void bind_phy(pybind11::module&);
void bind_recordings(pybind11::module&);
void bind_sync(pybind11::module&);
void bind_simulation(pybind11::module&);
void bind_study(pybind11::module&);
void bind_latency(pybind11::module&);
void bind_link(pybind11::module&);
void bind_radios(pybind11::module&);
void bind_receivers(pybind11::module&);
void bind_allocations(pybind11::module&);
void bind_chain(pybind11::module&);
void bind_results(pybind11::module&);
void bind_probes(pybind11::module&);
void bind_plans(pybind11::module&);

}  // namespace gr::mamimo

PYBIND11_MODULE(_native, module) {
  using namespace gr::mamimo;
  pybind11::module::import("gnuradio.gr");
  // A class must be bound before those that derive from it.
  bind_data(module);
  bind_allocations(module);
  bind_stages(module);
  bind_chain(module);
  bind_blocks(module);
  bind_python_stages(module);
  bind_results(module);
  bind_phy(module);
  bind_recordings(module);
  bind_sync(module);
  bind_simulation(module);
  bind_study(module);
  bind_latency(module);
  bind_link(module);
  bind_radios(module);
  bind_receivers(module);
  bind_probes(module);
  bind_plans(module);
}
