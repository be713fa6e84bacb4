// The layout, and what stages hand on, to and from NumPy.
#include "bindings.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/symbols.h"
#include "plans/steps.h"

namespace gr::mamimo {
namespace {

Array<Complex> array_of_rows(const Rows& rows) {
  Array<Complex> values({rows.count(), rows.antennas()});
  unpack(rows.view(), rows.antennas(), values.mutable_data());
  return values;
}

Estimate estimate_of(const Array<Complex>& terms, const py::handle& time_weights,
                     const py::handle& error, float noise, const py::handle& antenna_weights) {
  require(terms.ndim() == 4, "the terms must be [term, user, subcarrier, antenna]");
  return {static_cast<int>(terms.shape(0)),
          nullptr,
          rows_of(terms),
          flat<Complex>(time_weights),
          flat<float>(error),
          noise,
          flat<float>(antenna_weights)};
}

py::tuple estimate_arrays(const Estimate& e, const Layout& layout) {
  const int antennas = e.rows.antennas();
  check_estimate(layout, e, antennas);
  Array<Complex> terms({e.terms, layout.users, layout.subcarriers, antennas});
  unpack_terms(layout, e, terms.mutable_data());
  return py::make_tuple(terms, array_of(e.time_weights, {layout.users, layout.symbols, e.terms}),
                        array_of(e.error, {layout.users, layout.symbols}), e.noise,
                        array_of(e.antenna_weights, {antennas}));
}

Symbols symbols_of(const Layout& layout, const Array<Complex>& values, const Array<float>& sinr) {
  require(values.size() == layout.users * layout.places() && sinr.size() == values.size(),
          "values and SINR must be [user, symbol, subcarrier] of the frame");
  Symbols symbols;
  pack_symbols(layout, values.data(), sinr.data(), layout.places(), 1, symbols);
  return symbols;
}

// [user][symbol][padded subcarriers], also where there is no data.
py::tuple planes_of(const Symbols& symbols) {
  const std::vector<py::ssize_t> shape{symbols.users, symbols.symbols, symbols.padded()};
  return py::make_tuple(Array<float>(shape, symbols.real.data()),
                        Array<float>(shape, symbols.imag.data()),
                        Array<float>(shape, symbols.sinr.data()));
}

py::tuple symbol_arrays(const Symbols& symbols, const Layout& layout) {
  require(symbols.fits(layout), "the symbols belong to another frame");
  Array<Complex> values({layout.users, layout.symbols, layout.subcarriers});
  Array<float> sinr({layout.users, layout.symbols, layout.subcarriers});
  unpack_symbols(layout, symbols, layout.places(), 1, values.mutable_data(), sinr.mutable_data());
  return py::make_tuple(values, sinr);
}

}  // namespace

void bind_data(py::module& m) {
  py::enum_<SampleFormat>(m, "SampleFormat")
      .value("cf32", SampleFormat::cf32)
      .value("ci16", SampleFormat::ci16)
      .value("ci8", SampleFormat::ci8);
  py::class_<Code>(m, "Code").def(py::init(&code_of));
  py::class_<Layout, std::shared_ptr<Layout>>(m, "Layout");
  py::class_<Rows>(m, "Rows")
      .def(py::init<>())
      .def(py::init(&rows_of))
      .def("array", &array_of_rows);
  py::implicitly_convertible<py::array, Rows>();
  py::class_<Estimate>(m, "Estimate")
      .def(py::init<>())
      .def(py::init(&estimate_of))
      .def("arrays", &estimate_arrays);
  py::class_<Symbols>(m, "Symbols")
      .def(py::init<>())
      .def(py::init(&symbols_of))
      .def("arrays", &symbol_arrays)
      .def("planes", &planes_of);
}

Rows rows_of(const Array<Complex>& values) {
  require(values.ndim() >= 2 && values.size() > 0, "expected an array [..., antenna] with values");
  const int antennas = values.shape(values.ndim() - 1);
  Rows rows(values.size() / antennas, antennas);
  pack(values.data(), antennas, rows.view());
  return rows;
}

}  // namespace gr::mamimo
