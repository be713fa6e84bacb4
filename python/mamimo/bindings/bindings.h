// What every binding file shares. module.cc lists the files.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "kernels/core/algebra.h"
#include "kernels/stages/stages.h"
#include "plans/fields.h"

namespace gr::mamimo {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// The elements of anything that NumPy can read, in C order.
template <class T>
std::vector<T> flat(const py::handle& values) {
  const auto array = values.cast<Array<T>>();
  return {array.data(), array.data() + array.size()};
}

template <class T>
Array<T> array_of(const std::vector<T>& values, std::vector<py::ssize_t> shape) {
  return Array<T>(std::move(shape), values.data());
}

inline py::tuple arrays_of(const SparseMap& map) {
  const auto row = [](const auto& values) {
    return array_of(values, {py::ssize_t(values.size())});
  };
  return py::make_tuple(row(map.starts), row(map.places), row(map.weights));
}

inline py::bytes bytes_from(const std::vector<uint8_t>& payload) {
  return {reinterpret_cast<const char*>(payload.data()), payload.size()};
}

// The last axis holds the antennas, and the others count rows.
Rows rows_of(const Array<Complex>& values);

// For arguments that come from Python.
inline void check_slot(const Layout& layout, int slot) {
  require(slot >= 0 && slot < layout.period, "the slot must be from 0 to the frame's period - 1");
}
inline void check_grid(const Layout& layout, const Rows& grid, int slot = 0) {
  require(grid.count() == layout.places(),
          "a grid must be [symbol, subcarrier, antenna] of its frame");
  check_slot(layout, slot);
}

// Reads the object when asked, so the GIL must be held while they last.
Fields python_fields(const py::handle& object);

}  // namespace gr::mamimo

template <>
struct pybind11::detail::type_caster<gr::mamimo::Fields> {
  PYBIND11_TYPE_CASTER(gr::mamimo::Fields, const_name("object"));
  bool load(handle given, bool) {
    value = gr::mamimo::python_fields(given);
    return true;
  }
};
