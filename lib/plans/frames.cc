// The steps that make a frame's layout, its schedule and its waveform.
#include "kernels/waveform/fbmc.h"
#include "plans/steps.h"

namespace gr::mamimo {
namespace {

Transport transport_of(const Fields& given, const Layout& layout, int user) {
  Transport result;
  const int places = result.places = given["places"].as<int>();
  const int bits = result.bits_per_symbol = given["bits_per_symbol"].as<int>();
  result.payload_bits = given["payload_bits"].as<int>();
  layout.find_runs(user, result);
  result.lsb_first = given["lsb_first"].as<int>();
  const std::vector<uint8_t> flips = given["scrambling"].flat<uint8_t>();
  for (const Fields& own : given["by_symbol"].items())
    result.symbol_bits.push_back(own[1].as<int>());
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
  result.coded = given["coded"].as<int>();
  if (result.coded) {
    result.crc_bits = given["crc_bits"].as<int>();
    result.message_bits = given["message_bits"].as<int>();
    result.block_places = given["block_places"].flat<int>();
    result.code = code_of(given["code"]);
  }
  return result;
}

std::vector<float> pulse_of(const Layout& layout, const Fields& given) {
  std::vector<float> pulse = given.flat<float>();
  const int overlap = pulse.size() / layout.fft_size;
  require(overlap >= 2 && overlap <= 4 && pulse.size() % layout.fft_size == 0,
          "the pulse must be 2, 3 or 4 symbols long");
  return pulse;
}

}  // namespace

SparseMap sparse_map(const Fields& map) {
  return {map["starts"].flat<int>(), map["places"].flat<int>(), map["weights"].flat<Complex>()};
}

Code code_of(const Fields& code) {
  Code result;
  result.lifting = code["lifting"].as<int>();
  result.message_columns = code["message_columns"].as<int>();
  result.columns = code["columns"].as<int>();
  const std::vector<int> edges = code["edges"].flat<int>();
  for (size_t i = 0; i < edges.size(); i += 3) {
    if (i == 0 || edges[i] != edges[i - 3]) result.row_starts.push_back(i / 3);
    result.edge_columns.push_back(edges[i + 1]);
    result.edge_shifts.push_back(edges[i + 2]);
  }
  result.row_starts.push_back(edges.size() / 3);
  return result;
}

std::shared_ptr<Layout> layout_of(const Fields& frame, const Fields& pilots) {
  auto layout = std::make_shared<Layout>();
  const auto number = [&](const char* name) { return frame[name].as<int>(); };
  layout->users = number("users"), layout->symbols = number("symbols");
  layout->subcarriers = number("subcarriers"), layout->fft_size = number("fft_size");
  layout->period = number("period"), layout->window_advance = number("window_advance");
  layout->lengths = frame["lengths"].flat<int>();
  layout->cyclic_prefix = frame["cyclic_prefix"].flat<int>();
  layout->symbol_phase = frame["symbol_phase"].flat<Complex>();
  layout->pilot_scrambling = frame["pilot_scrambling"].flat<Complex>();
  layout->earliest = frame["delay_range"].flat<double>()[0];
  layout->latest = frame["delay_range"].flat<double>()[1];
  layout->real_only = frame["waveform"].text() == "fbmc";
  layout->steady_pilots = layout->period == 1;
  if (pilots.is_none()) {
    // A schedule's users are lanes, which may have data anywhere.
    Transport anywhere;
    for (int t = 0; t < layout->symbols; ++t) anywhere.runs.push_back({t, 0, layout->subcarriers});
    layout->transports.assign(layout->users, anywhere);
    return layout;
  }
  layout->pilots = frame["pilots"].flat<Complex>();
  layout->data_gain = frame["data_gain"].flat<float>();
  layout->training = pilots["training"].flat<Complex>();
  if (layout->training == layout->pilots) layout->training = {};
  layout->smooth = pilots["smooth"].as<int>();
  std::vector<std::vector<int>> clusters;
  for (const Fields& symbols : pilots["clusters"].items()) clusters.push_back(symbols.flat<int>());
  layout->clusters.assign(layout->users, clusters);
  for (const Fields& transport : frame["transports"].items())
    layout->transports.push_back(transport_of(transport, *layout, layout->transports.size()));
  return layout;
}

std::shared_ptr<NrTables> tables_of(const Fields& codes, const Fields& phases) {
  auto tables = std::make_shared<NrTables>();
  for (const Fields& given : codes.items()) {
    const Code code = code_of(given);
    std::vector<Code>& own = tables->codes[code.columns == 68 ? 0 : 1];
    own.resize(std::max<size_t>(own.size(), code.lifting + 1));
    own[code.lifting] = code;
  }
  tables->low_papr_phases = phases.flat<int>();
  return tables;
}

std::shared_ptr<StoredSchedule> stored_schedule(OpenFile grants, int64_t count, int period,
                                                int blocks) {
  return std::make_shared<StoredSchedule>(grants.number, count, period, blocks);
}

std::shared_ptr<Demodulator> fbmc_demodulator(LayoutPtr layout, const Fields& pulse) {
  return make_fbmc_demodulator(layout, pulse_of(*layout, pulse));
}

std::shared_ptr<Modulator> fbmc_modulator(LayoutPtr layout, const Fields& pulse) {
  return make_fbmc_modulator(layout, pulse_of(*layout, pulse));
}

}  // namespace gr::mamimo
