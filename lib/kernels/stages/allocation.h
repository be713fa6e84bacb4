// Who sends what in one frame. A list of users, an OFDM frame and an FBMC frame are allocations
// that never change; a schedule gives a new one for each slot.
#pragma once

#include <map>

#include "kernels/stages/grant.h"

namespace gr::mamimo {

struct Layer {
  int assignment, user;  // the user of that assignment's layout
  int transmission;
};

// One transport block on its way. Its layers are neighbouring users of one assignment.
struct Transmission {
  int user;  // who sends it: a frame's user, or the number of an RNTI
  int assignment, first_layer;
  std::shared_ptr<const Transport> transport;
  Redundancy version = {};
  std::vector<DataRun> control = {};  // the resource elements with control information
};

// It is not changed once it is made, so any thread may read it.
struct Allocation {
  LayoutPtr frame;
  int64_t count = 0;     // of a schedule's slots from its start; else the same as `slot`
  int slot = 0;          // within the frame's period
  bool constant = true;  // if so, all frames differ only in their slot, and one plan serves them
  Grants grants;         // [transmission]; empty if it is constant
  std::vector<Complex> sequence;  // of a schedule's slot: see scrambling()
  // Equal for two slots if their pilots, without that sequence, and their data lie alike, whoever
  // sends them. Empty if the pilots of overlapping grants have different sequences.
  std::vector<int> shape = {0};

  // Layers that occupy the same rectangle. Symbols are tracked and decoded by assignment.
  std::vector<Band> assignments;
  // Rectangles whose subcarriers all hold the same layers. Channels are estimated, and symbols are
  // detected, by band. They cover the assignments, and no two share a resource element.
  std::vector<Band> bands;
  int regions = 0;  // sets of assignments that are linked by shared resource elements
  std::vector<Layer> layers;
  std::vector<Transmission> transmissions;

  const Band& home_of(int layer) const { return assignments[layers[layer].assignment]; }
  // [place]: the sequence that the pilots there share, which is not part of the layouts' `pilots`.
  const Complex* scrambling() const {
    return constant ? frame->scrambling_in(slot) : sequence.data();
  }
  // [place]: how many layers send data there.
  std::vector<uint8_t> data_counts() const;
  // Sets the bands and the regions from the assignments, whose layouts `take_sequence`.
  void cut_into_bands();
  void take_sequence(const Band& band, Layout& layout) const;
};

using AllocationPtr = std::shared_ptr<const Allocation>;

// Keeps the plans of the latest shapes, so that a constant allocation is planned once.
template <class Plan>
class PlanCache {
 public:
  // The result lasts until the next call.
  template <class Make>
  const Plan& at(const Allocation& allocation, Make make) {
    constexpr size_t kMostPlans = 32;
    const auto known = plans_.find(allocation.shape);
    if (known != plans_.end() && !allocation.shape.empty()) return known->second;
    if (plans_.size() >= kMostPlans) plans_.clear();
    return plans_[allocation.shape] = make();
  }

 private:
  std::map<std::vector<int>, Plan> plans_;
};

// The band that a frame's own users make.
Band whole_band(LayoutPtr frame, int slot);

// Gives each frame its allocation. As it stands, that is the frame's own users, always.
// Any thread may call any method.
class Allocator {
 public:
  explicit Allocator(LayoutPtr frame) : frame_(std::move(frame)) {}
  virtual ~Allocator() = default;
  const LayoutPtr& frame() const { return frame_; }

  virtual bool constant() const { return true; }
  // Whether a receiver should hold this frame back for grants that are on their way.
  virtual bool pending(int64_t /*count*/) { return false; }
  // These two are cheap. After `take`, grants for this frame come too late.
  virtual Grants grants_in(int64_t /*count*/) { return {}; }
  virtual Grants take(int64_t /*count*/) { return {}; }
  bool idle(const Grants& grants) const { return grants.empty() && !constant(); }

  virtual AllocationPtr allocate(int64_t count, Grants grants) const;
  AllocationPtr at(int64_t count) { return allocate(count, grants_in(count)); }

 private:
  const LayoutPtr frame_;
};

// visit(index in the band's planes, index in the assignment's, layer) for each
// symbol that a layer of the band sends in. An index is that of the band's first subcarrier, in
// planes [user][symbol][subcarrier] whose rows are a multiple of `padding` long.
template <class Visit>
void for_each_row(const Allocation& allocation, const Band& band, int padding, Visit visit) {
  const auto index = [&](const Band& of, int user, int symbol) {
    const size_t row = size_t{1} * user * of.layout->symbols + symbol - of.first_symbol;
    return row * round_up(of.layout->subcarriers, padding) + band.first - of.first;
  };
  for (size_t user = 0; user < band.layers.size(); ++user) {
    const Layer& layer = allocation.layers[band.layers[user]];
    const Band& home = allocation.assignments[layer.assignment];
    for (int symbol = home.first_symbol; symbol < home.end_symbol(); ++symbol) {
      visit(index(band, user, symbol), index(home, layer.user, symbol), layer);
    }
  }
}

}  // namespace gr::mamimo
