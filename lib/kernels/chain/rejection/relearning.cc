#include "kernels/chain/rejection/relearning.h"

#include "kernels/core/matrix.h"
#include "kernels/coding/points.h"

namespace gr::mamimo {

constexpr float kDecisionLeak = 0.4f, kLeastLevel = 4, kWeaker = 8;
constexpr int kRetries = 3;

Relearning::Relearning(std::shared_ptr<GridReceiver> receiver,
                       std::function<const Symbols&()> symbols, RejectionPlan plan)
    : GridReceiver(receiver->shared_layout()),
      receive_(
          [=](const Rows& grid, int slot, auto& blocks) { receiver->run(grid, slot, blocks); }),
      last_symbols_(symbols),
      plan_(std::move(plan)) {}

Relearning::Relearning(std::shared_ptr<Equalizer> equalizer, std::shared_ptr<Decoder> decoder,
                       RejectionPlan plan)
    : GridReceiver(equalizer->shared_layout()),
      receive_([=](const Rows& grid, int slot, auto& blocks) {
        equalizer->run(grid, slot, symbols_);
        decoder->run(symbols_, blocks);
      }),
      last_symbols_([this]() -> const Symbols& { return symbols_; }),
      plan_(std::move(plan)) {}

void Relearning::run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) {
  const auto failed = [](const TransportBlock& block) { return block.crc == false; };
  receive_(grid, slot, blocks);
  std::vector<TransportBlock> again;
  for (int retry = 0; retry < kRetries; ++retry) {
    if (std::none_of(blocks.begin(), blocks.end(), failed)) return;
    if (!relearn(retry ? grid_ : grid, slot, symbols(), grid_)) return;
    receive_(grid_, slot, again);
    for (size_t user = 0; user < blocks.size(); ++user) {
      if (failed(blocks[user]) && !failed(again[user])) blocks[user] = again[user];
    }
  }
}

void Relearning::add_tile(const Rows& grid, int slot, const Symbols& symbols, int symbol,
                          int subcarrier) {
  const Layout& frame = layout();
  const int width = plan_.tile_subcarriers, size = plan_.tile_symbols * width, users = frame.users;
  const int shapes = users * (width > 1 ? 2 : 1), kept = size - shapes;
  std::vector<Complex> sent(shapes * size), conjugates(sent.size()), inverse(shapes * shapes);
  std::vector<int> places(size);
  for (int i = 0; i < size; ++i) {
    const int t = symbol + i / width, k = subcarrier + i % width;
    places[i] = t * frame.subcarriers + k;
    for (int user = 0; user < users; ++user) {
      const int at = user * frame.places() + places[i];
      Complex& value = sent[user * size + i] =
          frame.pilots[at] * frame.scrambling_in(slot)[places[i]];
      if (const float gain = frame.data_gain[at]; gain > 0) {
        const size_t from = symbols.index(user, t, k);
        value += gain * nearest_point({symbols.real[from], symbols.imag[from]},
                                      frame.transports[user].bits_per_symbol);
      }
      if (width > 1) sent[(users + user) * size + i] = value * (i % width - (width - 1) / 2.0f);
    }
  }
  Rows rows(shapes, size);
  pack(sent.data(), size, rows.view());
  gram_matrix(rows.view(), 1, 0, inverse.data());
  Matrix gram(shapes, shapes);
  for (int i = 0; i < shapes; ++i) {
    for (int j = 0; j <= i; ++j) gram.add(i, j, inverse[i * shapes + j] + (i == j ? 1e-3f : 0));
  }
  invert(gram);
  for (int i = 0; i < shapes * shapes; ++i) inverse[i] = -Complex(gram.at(i / shapes, i % shapes));
  for (size_t i = 0; i < sent.size(); ++i) conjugates[i] = std::conj(sent[i]);
  copy_places(grid, places, received_);
  matched_.resize(shapes, grid.antennas()), channels_.resize(shapes, grid.antennas());
  multiply(MatrixView<Complex>{conjugates.data(), size}, received_.view(), matched_.view());
  multiply(MatrixView<Complex>{inverse.data(), shapes}, matched_.view(), channels_.view());
  multiply_add({sent.data(), 1, size}, channels_.view(), received_.view());

  const Complex scale = std::sqrt(float(size) / kept);
  rows_.resize(at_.size() + kept, grid.antennas());
  for (int i = 0; i < kept; ++i) {
    scale_rows(&scale, received_.slice(evenly(i, size, kept), 1), rows_.slice(at_.size(), 1));
    at_.push_back(subcarrier + (width - 1) / 2.0f);
  }
}

bool Relearning::relearn(const Rows& grid, int slot, const Symbols& symbols, Rows& out) {
  if (plan_.tiles.empty()) return false;
  const int band = layout().subcarriers;
  at_.clear();
  for (size_t i = 0; i < plan_.tiles.size(); i += 2) {
    add_tile(grid, slot, symbols, plan_.tiles[i], plan_.tiles[i + 1]);
  }
  copy_places(grid, plan_.reference, reference_);
  const Snapshots snapshots{rows_.view(), at_.data(), reference_.view(), kDecisionLeak,
                            2.0f * plan_.tile_subcarriers};
  if (!whitening_.learn(snapshots, grid.antennas(), band, kLeastLevel)) return false;
  whitening_.keep_strongest(kWeaker);
  if (&out != &grid) out = grid;
  for (int t = 0; t < layout().symbols; ++t) whitening_.apply(out.slice(t * band, band));
  return true;
}

}  // namespace gr::mamimo
