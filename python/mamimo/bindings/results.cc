// All that was sent or received in one frame, as arrays with a lane for each user.
#include "blocks/receiver/fused_receiver.h"
#include "callback.h"
#include "kernels/chain/chain.h"
#include "kernels/stages/bits.h"
#include "kernels/stages/lanes.h"

namespace gr::mamimo {
namespace {

template <class T>
Array<T> lane_array(const Allocation& allocation, T fill, int bits = 0) {
  const Layout& frame = *allocation.frame;
  for (const Band& own : allocation.assignments) {
    for (int lane : own.lanes) require(lane < frame.users, "the slot has too many layers");
  }
  std::vector<py::ssize_t> shape{frame.users, frame.symbols, frame.subcarriers};
  for (const Transmission& own : allocation.transmissions)
    require(!bits || own.transport->bits_per_symbol <= bits, "a symbol has more bits");
  if (bits) shape.push_back(bits);
  Array<T> array(shape);
  std::fill_n(array.mutable_data(), array.size(), fill);
  return array;
}

// The symbols [user, symbol, subcarrier] and their `width` bits, -1 where there are none.
// payloads: [transmission]; an empty one is left out.
py::tuple coded_arrays(const Allocation& allocation, const std::vector<std::string>& payloads,
                       int width) {
  require(payloads.size() == allocation.transmissions.size(), "expected a payload for each block");
  auto symbols = lane_array<Complex>(allocation, 0);
  auto bits = lane_array<int8_t>(allocation, -1, width);
  Complex* const all_symbols = symbols.mutable_data();
  int8_t* const all_bits = bits.mutable_data();
  TransportEncoder encoder;
  for (size_t i = 0; i < payloads.size(); ++i) {
    if (payloads[i].empty()) continue;
    const Transmission& sent = allocation.transmissions[i];
    const Transport& own = *sent.transport;
    require(int(payloads[i].size()) == own.payload_bytes(), "a payload has the wrong size");
    std::vector<Complex> values(own.places);
    encoder.run(own, reinterpret_cast<const uint8_t*>(payloads[i].data()), values.data(),
                sent.version);
    for (int place : sent.version.erased) values[place] = 0;
    for_each_symbol(allocation, sent, [&](size_t place, size_t at) {
      if (values[place] == Complex()) return;
      all_symbols[at] = values[place];
      for (size_t bit = 0; bit < size_t(own.bits_per_symbol); ++bit)
        all_bits[at * width + bit] = encoder.bits()[bit * own.places + place];
    });
  }
  return py::make_tuple(symbols, bits);
}

// After `receive`: the estimate or None, the symbols, and each block's (payload, crc, sinr_db).
py::tuple chain_results(Chain& chain, const Allocation& allocation, int antennas) {
  std::optional<Estimate> estimate;
  if (const auto bands = chain.shown_estimates(allocation))
    estimate = joined_estimate(allocation, *bands, antennas);
  Symbols symbols;
  join_symbols(allocation, chain.symbols(), symbols);
  py::list blocks;
  for (const TransportBlock& block : chain.blocks())
    blocks.append(py::make_tuple(bytes_from(block.payload), block.crc, block.sinr_db));
  return py::make_tuple(std::move(estimate), std::move(symbols), blocks);
}

void observe_in_python(frame_reader& fused, py::object work) {
  const auto callback = std::make_shared<Callback>(work);
  observe_frames(fused, [callback](int64_t number, Chain& chain, const Rows& grid,
                                   const Allocation& allocation) {
    callback->with_gil([&](const py::handle& own) {
      own(number, borrowed(chain), borrowed(grid), borrowed(allocation));
    });
  });
}

// llrs: [user, symbol, subcarrier, bit].
void give_llrs(Symbols& symbols, const Array<float>& llrs) {
  const int rows = symbols.users * symbols.symbols, width = llrs.ndim() == 4 ? llrs.shape(3) : 0;
  require(width > 0 && width <= Symbols::kMostBits &&
              llrs.size() == py::ssize_t{1} * rows * symbols.subcarriers * width,
          "the LLRs must be [user, symbol, subcarrier, bit] of the frame");
  symbols.llrs.assign(symbols.real.size() * Symbols::kMostBits, 0);
  const float* from = llrs.data();
  for (int row = 0; row < rows; ++row) {
    for (int k = 0; k < symbols.subcarriers; ++k, from += width)
      std::copy_n(from, width, &symbols.llrs[symbols.index(0, row, k) * Symbols::kMostBits]);
  }
}

// [user, symbol, subcarrier, bit]: what the decoder last got of each block, as the bits were sent.
Array<float> kept_llrs(const Chain& chain, const Allocation& allocation, int width) {
  auto llrs = lane_array<float>(allocation, 0, width);
  float* const all = llrs.mutable_data();
  for (size_t i = 0; i < allocation.transmissions.size(); ++i) {
    const Transport& own = *allocation.transmissions[i].transport;
    const std::vector<int8_t>& kept = chain.kept_llrs(i);
    require(kept.size() == own.scrambling.size(), "the chain keeps no LLRs");
    for_each_symbol(allocation, allocation.transmissions[i], [&](size_t place, size_t at) {
      for (size_t bit = 0; bit < size_t(own.bits_per_symbol); ++bit) {
        const size_t from = bit * own.places + place, index = place * own.bits_per_symbol + bit;
        float steps = kept[from];
        // Without a code, a ratio that rounds to 0 still has the sign that decided its bit.
        if (!own.coded && steps == 0)
          steps = chain.blocks()[i].payload[index / 8] >> (7 - index % 8) & 1 ? -0.25f : 0.25f;
        all[at * width + bit] = (own.scrambling[from] ? -steps : steps) / kStepsPerNat;
      }
    });
  }
  return llrs;
}

}  // namespace

void bind_results(py::module& m) {
  m.def("coded_arrays", &coded_arrays);
  m.def("observe_frames", &observe_in_python);
  m.def("give_llrs", &give_llrs);
  m.def("keep_llrs", &Chain::keep_llrs);
  m.def("kept_llrs", &kept_llrs);
  m.def("chain_results", &chain_results);
}

}  // namespace gr::mamimo
