// Places probes: sums of pilots in which the users cancel, whatever their channels are. What is
// left in a probe is noise and interference. docs/interference.md derives them.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/stages/allocation.h"

namespace gr::mamimo {

// The probes of one patch of pilots, once the sequence that its layers share is undone.
struct ProbeShapes {
  int elements = 0;
  std::vector<Complex> weights;  // [probe][element], of unit norm
  std::vector<float> leaks;      // [probe]: the share of the pilots' power that is left
  std::vector<float> centres;    // [probe]: its subcarrier, from the patch's first
};

// Resource elements that lie close and carry the pilots of the same layers.
struct Patch {
  std::vector<int> places;    // in the frame
  std::vector<Complex> undo;  // [element]: takes the shared sequence out
  std::vector<int> layers;    // that cancel
  bool mixed = false;         // whether others are left, whose sequences change with each slot
  std::shared_ptr<const ProbeShapes> shapes;

  void add_probe(int index, SparseMap& sums) const;
};

struct NoiseProbes {
  // What a probe holds beside the noise.
  enum Kind { kClean, kLeaky, kMixed, kUnderData };
  struct Label {
    int region;
    Kind kind;
    std::vector<int> layers = {};  // under data: whose pilots those are
  };
  SparseMap sums{{0}, {}, {}};
  std::vector<Label> labels;  // [probe]
};

// For each region, the cleanest probes that its pilots allow, on patches that are as short as can
// be.
NoiseProbes noise_probes(const Allocation& allocation);

// Patches within one symbol, so that the users' frequency offsets do not matter, with probes that
// are each as narrow in frequency as can be. They give about `wanted` probes or more, if there are.
std::vector<Patch> interference_patches(const Allocation& allocation,
                                        const std::vector<uint8_t>& data_counts, int wanted);

}  // namespace gr::mamimo
