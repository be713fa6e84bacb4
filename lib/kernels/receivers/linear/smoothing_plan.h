// The part of the LMMSE estimator that the pilots fix. Defined by receivers/linear/smoothing.py.
#pragma once

#include <unordered_map>

#include "kernels/core/hash.h"
#include "kernels/receivers/linear/bases.h"
#include "kernels/receivers/linear/delay_profile.h"
#include "kernels/receivers/linear/pilot_sets.h"

namespace gr::mamimo {

// What two nodes' pilots in one window give for a pair of channels.
struct Coupling {
  std::vector<Complex> products;  // [subcarrier]
  std::vector<Complex> gram;      // [rank][rank]
  std::vector<float> blur, floor;
};

// The pilots of some nodes in one window, whichever layers send them.
struct PatchKind {
  std::vector<const Coupling*> couplings;  // the lower triangle, by rows; null where orthogonal
  Matrix gram;                             // [node x rank][node x rank]
  Rows gram_rows;
  float loading;  // on the diagonal, for the rounding in that matrix
  // The nodes' correlations with the pilots are `mixing` [node][part] times those of the parts.
  // Nodes that send one sequence under different covers share the work that way.
  struct Part {
    int node;                       // whose pilots it takes
    std::vector<int> offsets;       // on these subcarriers of the window
    std::vector<float> projection;  // the basis's rows there
  };
  std::vector<Part> parts;
  std::vector<Complex> mixing;
};

struct SmoothingPlan {
  // Subcarriers of one region under windows of equal width. Each band lies within one.
  struct Stretch {
    int region, first;
    std::shared_ptr<const ChannelBasis> basis;
  };
  // Nodes of one window whose pilots are not orthogonal, and which are therefore solved together.
  struct Patch {
    int window;
    std::vector<Node> nodes;
    const PatchKind* kind;
    int first_row;  // of `despread`
  };
  // Patches of the same layers. They learn their delay profiles together.
  struct Group {
    int region;
    bool under_data;
    const WindowShape* shape;
    DelayAtoms* atoms;
    DelayProfile* profile;
    std::vector<Patch> patches;
  };
  // One layer in one window.
  struct Share {
    int offset = -1;                  // of its rows within a term; -1 if the layer is not there
    const Coupling* usage = nullptr;  // of the subcarriers that it occupies
    int occupied = 0;
  };
  struct Layer {
    std::vector<double> times;  // [term]
    std::vector<Share> shares;  // [window]
    int size = 0, covered = 0;  // its rows in a term, and the subcarriers of its windows
    int solved = 0;             // the rows that patches write; the others are 0
  };
  struct Window {
    int stretch, first, width;
  };

  std::vector<Stretch> stretches;
  std::vector<Window> windows;  // in the order of the stretches
  std::vector<Group> groups;
  std::vector<Layer> layers;
  SparseMap despread;  // grid places -> [patch][part][pilot subcarrier]
};

// What it has solved is kept by the pilots' products, so new grants seldom cost more than a
// look-up. That changes no result. A plan points into the planner, and lasts until the next one is
// made.
class SmoothingPlanner {
 public:
  // `occupied` is [user][subcarrier] for a frame whose users occupy different ones, or else empty.
  SmoothingPlanner(BasesPtr bases, std::vector<char> occupied)
      : bases_(bases), occupied_(std::move(occupied)) {}
  void run(const Allocation& allocation, SmoothingPlan& plan);

 private:
  void add_stretches(int region, int first, int end, const std::vector<int>& edges,
                     SmoothingPlan& plan) const;
  void add_window(const Allocation& allocation, const PilotSets& pilots, int window,
                  SmoothingPlan& plan);
  const Coupling* coupling_of(const std::vector<Complex>& products);
  const PatchKind* kind_of(std::vector<const Coupling*> couplings, int nodes);
  DelayProfile* profile_of(const SmoothingPlan::Group& group);

  const BasesPtr bases_;
  const std::vector<char> occupied_;
  std::map<int, DelayAtoms> atoms_;  // by width
  std::unordered_map<std::vector<int32_t>, Coupling, BytesHash> couplings_;
  std::map<std::vector<const Coupling*>, PatchKind> kinds_;
  std::map<std::vector<const PatchKind*>, DelayProfile> profiles_;
  size_t bytes_ = 0;  // about what those three hold
  std::vector<Complex> products_;
  std::vector<int32_t> key_;
};

}  // namespace gr::mamimo
