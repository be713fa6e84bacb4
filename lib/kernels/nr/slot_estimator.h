// LMMSE channel estimation for each layer of a slot. It learns the delay profile and the motion as
// kernels/receivers/linear/smoothing.h does, but from the pilots at hand, with no plan made for
// them. Defined by receivers/scheduled/estimator.py.
#pragma once

#include <map>
#include <string_view>
#include <unordered_map>

#include "kernels/receivers/linear/motion.h"
#include "kernels/nr/slot_noise.h"

namespace gr::mamimo {

// A layer's channel at a symbol is the sum over the terms of weight * ramp * basis * coefficients.
struct LayerChannel {
  int terms = 0, size = 0;
  std::vector<int> offsets;  // [window of the region]: its first row in a term; -1 if it has none
  Rows rows;                 // [term][size]
  std::vector<Complex> weights;  // [symbol][term]
  // The power of the error at one antenna and subcarrier is the sum of these two.
  std::vector<float> window_errors, symbol_errors;

  RowsIn coefficients(int term, int window, int rank) const {
    return rows.slice(term * size + offsets[window], rank);
  }
};

class SlotEstimator {
 public:
  explicit SlotEstimator(std::shared_ptr<const SlotPlan> plan);

  void run(const Slot& slot, const Rows& grid, const SlotNoise& noise);
  const LayerChannel& channel(int grant, int layer) const {
    return layers_[firsts_[grant] + layer].channel;
  }

 private:
  // What two sets of pilots in one window give for a pair of channels.
  struct Coupling {
    std::vector<Complex> gram;  // [rank][rank]
    std::vector<float> blur, floor;
    float weight;  // the sum of the products of the pilots
  };
  // One layer's pilots at one DMRS position.
  struct Node {
    int grant, layer, cluster;
  };
  // Nodes of one window whose pilots are not orthogonal, and which are therefore solved together.
  struct Patch {
    int window;
    bool under_data;
    std::vector<Node> nodes;
    std::vector<const Coupling*> couplings;  // the lower triangle, by rows; null where orthogonal
  };
  struct Hash {
    size_t operator()(const std::vector<int16_t>& key) const {
      return std::hash<std::string_view>()(
          {reinterpret_cast<const char*>(key.data()), 2 * key.size()});
    }
  };
  struct Layer {
    LayerChannel channel;
    ClusterStatistics statistics;
    int covered;  // the subcarriers of its windows
  };
  struct Shape {
    DelayAtoms atoms;
    std::vector<Complex> conjugates;  // [delay][rank]
    Rows basis, lanes;  // [subcarrier] with ranks, and [rank] with delays in the lanes
  };

  Layer& layer_of(const Node& node) { return layers_[firsts_[node.grant] + node.layer]; }
  bool used(const Node& node) const { return used_[node.grant] >> node.cluster & 1; }
  void prepare(const Region& region, int antennas);
  bool under_data(const Region& region, const Node& node, int from, int to) const;
  bool pilot_products(const Node& a, const Node& b, const Window& window);
  const Coupling* coupling(const Node& a, const Node& b, const Window& window);
  void find_patches(const Region& region, int window, std::vector<Patch>& patches);
  void project(const Node& node, const Window& window, int side, const Rows& grid, RowsOut out);
  void match(const Patch& patch, const Window& window, const Rows& grid, RowsOut out);
  DelayProfile& profile_of(const Patch& patch, int delays);
  void design_filter(const Patch& patch, int blocks, int patches, float level);
  void solve(const Region& region, const std::vector<const Patch*>& alike, const Rows& grid,
             const SlotNoise& noise, float power);
  void follow_time(int grant, float noise);

  const std::shared_ptr<const SlotPlan> plan_;
  std::vector<Shape> shapes_;
  // By the products of the pilots. It is emptied when it grows, and changes no result.
  std::unordered_map<std::vector<int16_t>, Coupling, Hash> couplings_;
  std::map<std::vector<const Coupling*>, DelayProfile> profiles_;  // by a patch's couplings

  const Slot* slot_ = nullptr;
  int alive_ = 0;
  std::vector<int> firsts_,
      used_;  // [grant]: its first layer, and a bit for each cluster that counts
  std::vector<Layer> layers_;

  // Scratch.
  std::vector<Complex> products_, wiener_values_;
  std::vector<int16_t> key_;
  std::vector<float> projection_, periodogram_;
  SparseMap despread_;
  Rows pilots_, parts_, matched_, weighted_, gram_, half_, seen_, joint_, wiener_rows_, gain_;
  Matrix wiener_, prior_;
};

}  // namespace gr::mamimo
