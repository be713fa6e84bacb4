// The layout, and what stages hand on, to and from NumPy.
#include "bindings.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/symbols.h"

namespace gr::mamimo {
namespace {

Code code_of(const py::handle& code) {
  Code result;
  result.lifting = code.attr("lifting").cast<int>();
  result.message_columns = code.attr("message_columns").cast<int>();
  result.columns = code.attr("columns").cast<int>();
  const std::vector<int> edges = flat<int>(code.attr("edges"));
  for (size_t i = 0; i < edges.size(); i += 3) {
    if (i == 0 || edges[i] != edges[i - 3]) result.row_starts.push_back(i / 3);
    result.edge_columns.push_back(edges[i + 1]);
    result.edge_shifts.push_back(edges[i + 2]);
  }
  result.row_starts.push_back(edges.size() / 3);
  return result;
}

Transport transport_of(const py::handle& given, const Layout& layout, int user) {
  Transport result;
  const int places = result.places = given.attr("places").cast<int>();
  const int bits = result.bits_per_symbol = given.attr("bits_per_symbol").cast<int>();
  result.payload_bits = given.attr("payload_bits").cast<int>();
  layout.find_runs(user, result);
  result.lsb_first = given.attr("lsb_first").cast<bool>();
  const std::vector<uint8_t> flips = flat<uint8_t>(given.attr("scrambling"));
  for (const py::handle own : given.attr("by_symbol"))
    result.symbol_bits.push_back(own.cast<std::pair<int, int>>().second);
  if (!result.symbol_bits.empty()) {
    for (const DataRun& run : result.runs) {
      const int own = result.bits_in(run.symbol);
      if (result.parts.empty() || result.parts.back().bits_per_symbol != own)
        result.parts.emplace_back().bits_per_symbol = own;
      Transport& part = result.parts.back();
      part.runs.push_back(run);
      part.places += run.count;
      part.payload_bits += run.count * own;
      part.scrambling.resize(part.payload_bits, -flips[0]);
    }
    return result;
  }
  result.scrambling.resize(flips.size());
  for (size_t i = 0; i < flips.size(); ++i)
    result.scrambling[i % bits * places + i / bits] = -flips[i];
  result.coded = given.attr("coded").cast<bool>();
  if (result.coded) {
    result.crc_bits = given.attr("crc_bits").cast<int>();
    result.message_bits = given.attr("message_bits").cast<int>();
    result.block_places = flat<int>(given.attr("block_places"));
    result.code = code_of(given.attr("code"));
  }
  return result;
}

// `pilots` is the frame's PilotLayout, or None if its pilots come with grants.
std::shared_ptr<Layout> layout_of(const py::handle& frame, const py::handle& pilots) {
  auto layout = std::make_shared<Layout>();
  const auto number = [&](const char* name) { return frame.attr(name).cast<int>(); };
  layout->users = number("users"), layout->symbols = number("symbols");
  layout->subcarriers = number("subcarriers"), layout->fft_size = number("fft_size");
  layout->period = number("period"), layout->window_advance = number("window_advance");
  layout->lengths = flat<int>(frame.attr("lengths"));
  layout->cyclic_prefix = flat<int>(frame.attr("cyclic_prefix"));
  layout->symbol_phase = flat<Complex>(frame.attr("symbol_phase"));
  layout->pilot_scrambling = flat<Complex>(frame.attr("pilot_scrambling"));
  layout->earliest = flat<double>(frame.attr("delay_range"))[0];
  layout->latest = flat<double>(frame.attr("delay_range"))[1];
  layout->real_only = frame.attr("waveform").cast<std::string>() == "fbmc";
  layout->steady_pilots = layout->period == 1;
  if (pilots.is_none()) {
    // A schedule's users are lanes, which may have data anywhere.
    Transport anywhere;
    for (int t = 0; t < layout->symbols; ++t) anywhere.runs.push_back({t, 0, layout->subcarriers});
    layout->transports.assign(layout->users, anywhere);
    return layout;
  }
  layout->pilots = flat<Complex>(frame.attr("pilots"));
  layout->data_gain = flat<float>(frame.attr("data_gain"));
  layout->training = flat<Complex>(pilots.attr("training"));
  if (layout->training == layout->pilots) layout->training = {};
  layout->smooth = pilots.attr("smooth").cast<bool>();
  std::vector<std::vector<int>> clusters;
  for (const py::handle symbols : pilots.attr("clusters")) clusters.push_back(flat<int>(symbols));
  layout->clusters.assign(layout->users, clusters);
  for (const py::handle transport : frame.attr("transports"))
    layout->transports.push_back(transport_of(transport, *layout, layout->transports.size()));
  return layout;
}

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
  py::class_<Layout, std::shared_ptr<Layout>>(m, "Layout").def(py::init(&layout_of));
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
