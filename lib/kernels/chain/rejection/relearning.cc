#include "kernels/chain/rejection/relearning.h"

#include "kernels/core/matrix.h"
#include "kernels/coding/points.h"

namespace gr::mamimo {

constexpr float kDecisionLeak = 0.4f, kLeastLevel = 4, kWeaker = 8;

void Relearning::add_tile(const RejectionPlan::Tile& tile, const Allocation& allocation,
                          const Rows& grid, const Symbols& symbols) {
  const Band& band = allocation.bands[tile.band];
  const Layout& frame = *band.layout;
  const int width = tile.subcarriers, size = tile.symbols * width, users = frame.users;
  const int shapes = users * (width > 1 ? 2 : 1), kept = size - shapes;
  std::vector<Complex> sent(shapes * size), conjugates(sent.size()), inverse(shapes * shapes);
  std::vector<int> places(size);
  for (int i = 0; i < size; ++i) {
    const int t = tile.symbol + i / width, k = tile.subcarrier + i % width;
    const int place = t * frame.subcarriers + k;
    places[i] = (band.first_symbol + t) * allocation.frame->subcarriers + band.first + k;
    for (int user = 0; user < users; ++user) {
      const int at = user * frame.places() + place;
      Complex& value = sent[user * size + i] = frame.pilots[at] * band.scrambling()[place];
      if (const float gain = frame.data_gain[at]; gain > 0) {
        const size_t from = symbols.index(user, t, k);
        value += gain * nearest_point({symbols.real[from], symbols.imag[from]},
                                      frame.transports[user].bits_in(t));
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
    at_.push_back(band.first + tile.subcarrier + (width - 1) / 2.0f);
  }
}

bool Relearning::run(const RejectionPlan& plan, const Allocation& allocation, const Rows& grid,
                     const std::vector<const Symbols*>& symbols, Rows& out) {
  if (plan.tiles.empty()) return false;
  const int band = allocation.frame->subcarriers;
  int widest = 1;
  at_.clear();
  for (const RejectionPlan::Tile& tile : plan.tiles) {
    add_tile(tile, allocation, grid, *symbols[tile.band]);
    widest = std::max(widest, tile.subcarriers);
  }
  copy_places(grid, plan.reference, reference_);
  const Snapshots snapshots{rows_.view(), at_.data(), reference_.view(), kDecisionLeak,
                            2.0f * widest};
  if (!whitening_.learn(snapshots, grid.antennas(), band, kLeastLevel)) return false;
  whitening_.keep_strongest(kWeaker);
  if (&out != &grid) out = grid;
  for (int t : plan.sent_symbols) whitening_.apply(out.slice(t * band, band));
  return true;
}

}  // namespace gr::mamimo
