#include "kernels/receivers/linear/smoothing_plan.h"

#include <cstring>
#include <set>

namespace gr::mamimo {
namespace {

constexpr int kKeyBits = 18;  // of a product of pilots: more would keep the rounding of floats
constexpr float kLoading =
    1e-6f;  // of the largest product: what that leaves wrong in a Gram matrix
constexpr int kLeastStretch = 36;  // subcarriers
constexpr size_t kMostBytes = 16 << 20;

int triangle(int i, int j) {
  return i * (i + 1) / 2 + j;
}

Rows rows_of(int count, int lanes, const std::vector<Complex>& values) {
  Rows rows(count, lanes);
  pack(values.data(), lanes, rows.view());
  return rows;
}

// The Gram matrix of the basis under these products, and what it makes of paths and noise.
void solve(const WindowShape& shape, Coupling& made) {
  const int width = shape.width(), rank = shape.rank, delays = shape.atoms.size() / rank;
  std::vector<Complex> weighted(width * rank), atoms(rank * delays), conjugates(atoms.size());
  for (int i = 0; i < width * rank; ++i) weighted[i] = made.products[i / rank] * shape.basis[i];
  for (int i = 0; i < delays * rank; ++i) {
    atoms[i % rank * delays + i / rank] = Complex(shape.atoms[i]);
    conjugates[i] = Complex(std::conj(shape.atoms[i]));
  }
  Rows gram(rank, rank), half(rank, delays), seen(delays, delays);
  multiply(MatrixView<float>{shape.basis.data(), 1, rank}, rows_of(width, rank, weighted).view(),
           gram.view());
  made.gram.resize(rank * rank);
  unpack(gram.view(), rank, made.gram.data());
  multiply(MatrixView<Complex>{made.gram.data(), rank}, rows_of(rank, delays, atoms).view(),
           half.view());
  multiply(MatrixView<Complex>{conjugates.data(), rank}, half.view(), seen.view());
  for (int d = 0; d < delays; ++d) {
    for (int e = 0; e < delays; ++e) made.blur.push_back(std::norm(seen.view().at(d, e)));
    made.floor.push_back(seen.view().at(d, d).real());
  }
}

// Succeeds if every node's pilots are the first one's times a cover, and the covers take as many
// values as there are nodes.
bool share_parts(int nodes, PatchKind& kind) {
  const std::vector<Complex>& first = kind.couplings[0]->products;
  std::vector<std::vector<Complex>> covers;  // [part][node]
  std::vector<Complex> cover(nodes);
  for (size_t k = 0; k < first.size(); ++k) {
    const float power = first[k].real();
    for (int i = 0; i < nodes; ++i) {
      const Coupling* const with_first = kind.couplings[triangle(i, 0)];
      const float own = kind.couplings[triangle(i, i)]->products[k].real();
      cover[i] = with_first && power > 0 ? with_first->products[k] / power : 0;
      if (std::abs(std::norm(cover[i]) * power - own) > 1e-4f * own) return false;
    }
    if (!(power > 0)) continue;
    const auto same = [&](const std::vector<Complex>& other) {
      return std::equal(cover.begin(), cover.end(), other.begin(),
                        [](Complex a, Complex b) { return std::norm(a - b) < 1e-9f; });
    };
    const int part = std::find_if(covers.begin(), covers.end(), same) - covers.begin();
    if (part == nodes) return false;
    if (part == int(covers.size())) covers.push_back(cover);
    kind.parts.resize(covers.size(), {0, {}, {}});
    kind.parts[part].offsets.push_back(k);
  }
  if (int(covers.size()) < nodes) return false;
  for (int i = 0; i < nodes * nodes; ++i) kind.mixing.push_back(covers[i % nodes][i / nodes]);
  return true;
}

void separate_parts(int nodes, PatchKind& kind) {
  kind.parts.clear();
  kind.mixing.assign(nodes * nodes, 0);
  for (int i = 0; i < nodes; ++i) {
    const std::vector<Complex>& own = kind.couplings[triangle(i, i)]->products;
    kind.mixing[i * nodes + i] = 1;
    kind.parts.push_back({i, {}, {}});
    for (size_t k = 0; k < own.size(); ++k) {
      if (own[k].real() > 0) kind.parts.back().offsets.push_back(k);
    }
  }
}

}  // namespace

void SmoothingPlanner::run(const Allocation& allocation, SmoothingPlan& plan) {
  if (bytes_ > kMostBytes) {
    profiles_.clear();
    kinds_.clear();
    couplings_.clear();
    bytes_ = 0;
  }
  plan.stretches.clear();
  plan.windows.clear();
  plan.groups.clear();
  plan.despread.starts.assign(1, 0);
  plan.despread.places.clear();
  plan.despread.weights.clear();
  std::vector<std::set<int>> edges(allocation.regions);
  for (const Band& own : allocation.assignments) edges[own.region].insert({own.first, own.end()});
  for (int region = 0; region < allocation.regions; ++region) {
    const std::vector<int> own(edges[region].begin(), edges[region].end());
    add_stretches(region, own.front(), own.back(), own, plan);
  }
  const PilotSets pilots(allocation);
  plan.layers.clear();
  for (size_t layer = 0; layer < allocation.layers.size(); ++layer)
    plan.layers.push_back({pilots.times(layer), {plan.windows.size(), SmoothingPlan::Share()}});
  for (size_t window = 0; window < plan.windows.size(); ++window)
    add_window(allocation, pilots, window, plan);
  for (SmoothingPlan::Group& group : plan.groups) group.profile = profile_of(group);
}

// It cuts at the edges of assignments where that costs no window, so that few of them have only a
// sliver in one.
void SmoothingPlanner::add_stretches(int region, int first, int end, const std::vector<int>& edges,
                                     SmoothingPlan& plan) const {
  int best = 0, widest = kLeastStretch - 1;
  for (int edge : edges) {
    const int narrower = std::min(edge - first, end - edge);
    if (narrower > widest && bases_->count_over(edge - first) + bases_->count_over(end - edge) ==
                                 bases_->count_over(end - first)) {
      best = edge;
      widest = narrower;
    }
  }
  if (best) {
    add_stretches(region, first, best, edges, plan);
    add_stretches(region, best, end, edges, plan);
    return;
  }
  const auto basis = bases_->over(first, end - first);
  for (int start : basis->starts)
    plan.windows.push_back(
        {int(plan.stretches.size()), first + start, bases_->shape_of(*basis).width()});
  plan.stretches.push_back({region, first, basis});
}

void SmoothingPlanner::add_window(const Allocation& allocation, const PilotSets& pilots, int window,
                                  SmoothingPlan& plan) {
  const auto [stretch, first, width] = plan.windows[window];
  const int region = plan.stretches[stretch].region;
  const WindowShape& shape = bases_->windows.at(width);
  std::vector<Node> nodes;
  std::vector<const Coupling*> selves;
  for (int layer = 0; layer < int(plan.layers.size()); ++layer) {
    const Band& home = allocation.home_of(layer);
    const int from = std::max(first, home.first), to = std::min(first + width, home.end());
    if (home.region != region || from >= to) continue;
    SmoothingPlan::Layer& own = plan.layers[layer];
    products_.assign(width, 0);
    for (int k = from; k < to; ++k)
      products_[k - first] = occupied_.empty() || occupied_[home.layout->subcarriers * layer + k];
    const int occupied = std::count(products_.begin(), products_.end(), Complex(1));
    own.shares[window] = {own.size, coupling_of(products_), occupied};
    own.size += shape.rank;
    own.covered += width;
    for (const Node& node : pilots.nodes(layer)) {
      if (!pilots.products(node, node, first, width, products_)) continue;
      nodes.push_back(node);
      selves.push_back(coupling_of(products_));
      own.solved += node.term >= 0 ? shape.rank : 0;
    }
  }

  std::vector<const Coupling*> all(triangle(nodes.size(), 0));
  const auto linked = [&, first = first, width = width](int i, int j) {
    if (!pilots.products(nodes[i], nodes[j], first, width, products_)) return false;
    all[triangle(i, j)] = coupling_of(products_);
    return true;
  };
  for (const std::vector<int>& set : connected_sets(nodes.size(), linked)) {
    if (std::all_of(set.begin(), set.end(), [&](int i) { return nodes[i].term < 0; })) continue;
    SmoothingPlan::Patch patch{window, {}, nullptr, plan.despread.rows()};
    std::vector<const Coupling*> couplings;
    bool under_data = false;
    for (int i : set) {
      patch.nodes.push_back(nodes[i]);
      under_data |= pilots.under_data(nodes[i], first, width);
      for (int j : set) {
        if (j <= i) couplings.push_back(j < i ? all[triangle(i, j)] : selves[i]);
      }
    }
    patch.kind = kind_of(std::move(couplings), set.size());
    for (const PatchKind::Part& part : patch.kind->parts) {
      for (int k : part.offsets) {
        pilots.add_pilots(patch.nodes[part.node], first + k, std::conj(bases_->ramp[first + k]),
                          plan.despread);
        plan.despread.starts.push_back(plan.despread.places.size());
      }
    }
    const auto alike = [&](const SmoothingPlan::Group& group) {
      const std::vector<Node>& theirs = group.patches[0].nodes;
      return group.shape == &shape && group.under_data == under_data &&
             std::equal(theirs.begin(), theirs.end(), patch.nodes.begin(), patch.nodes.end(),
                        [](const Node& a, const Node& b) { return a.layer == b.layer; });
    };
    auto group = std::find_if(plan.groups.begin(), plan.groups.end(), alike);
    if (group == plan.groups.end()) {
      DelayAtoms& atoms = atoms_.try_emplace(width, shape.atoms, shape.rank).first->second;
      group = plan.groups.insert(group, {region, under_data, &shape, &atoms, nullptr, {}});
    }
    group->patches.push_back(std::move(patch));
  }
}

const Coupling* SmoothingPlanner::coupling_of(const std::vector<Complex>& products) {
  const int count = 2 * products.size();
  const float* const parts = reinterpret_cast<const float*>(products.data());
  // Without their signs, the bits of floats compare as the floats do, and so the loop vectorises.
  key_.resize(count + 1);
  std::memcpy(key_.data(), parts, count * sizeof(float));
  int32_t* const key = key_.data();
  int32_t largest_bits = 0;
  for (int i = 0; i < count; ++i) largest_bits = std::max(largest_bits, key[i] & INT32_MAX);
  float largest;
  std::memcpy(&largest, &largest_bits, sizeof(float));
  // The factor keeps the usual products, such as 1 and 2, away from where the exponent changes.
  std::frexp(1.1f * largest, &key[count]);
  const float scale = std::ldexp(1.0f, kKeyBits - key[count]);
  for (int i = 0; i < count; ++i) key[i] = parts[i] * scale + std::copysign(0.5f, parts[i]);
  const auto [entry, is_new] = couplings_.try_emplace(key_);
  Coupling& made = entry->second;
  if (!is_new) return &made;
  for (int i = 0; i < count; i += 2) made.products.emplace_back(key[i] / scale, key[i + 1] / scale);
  solve(bases_->windows.at(products.size()), made);
  bytes_ += sizeof(float) * (2 * count + 2 * made.gram.size() + made.blur.size());
  return &made;
}

const PatchKind* SmoothingPlanner::kind_of(std::vector<const Coupling*> couplings, int nodes) {
  const auto [entry, is_new] = kinds_.try_emplace(couplings);
  PatchKind& kind = entry->second;
  if (!is_new) return &kind;
  kind.couplings = std::move(couplings);
  const WindowShape& shape = bases_->windows.at(kind.couplings[0]->products.size());
  const int rank = shape.rank, size = nodes * rank;
  kind.gram.reset(size, size);
  kind.gram_rows.resize(size, size);
  kind.loading = 0;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j <= i; ++j) {
      const Coupling* const pair = kind.couplings[triangle(i / rank, j / rank)];
      const Complex value = pair ? pair->gram[i % rank * rank + j % rank] : 0;
      kind.gram.add(i, j, value);
      kind.gram_rows.view().set(j, i, std::conj(value));
      kind.gram_rows.view().set(i, j, value);
    }
  }
  for (int i = 0; i < nodes; ++i) {
    for (Complex product : kind.couplings[triangle(i, i)]->products)
      kind.loading = std::max(kind.loading, kLoading * product.real());
  }
  if (!share_parts(nodes, kind)) separate_parts(nodes, kind);
  for (PatchKind::Part& part : kind.parts) {
    for (int k : part.offsets)
      std::copy_n(&shape.basis[k * rank], rank, std::back_inserter(part.projection));
  }
  bytes_ += 3 * sizeof(Complex) * size * size + sizeof(float) * nodes * shape.basis.size();
  return &kind;
}

// For the mean of the group's patches.
DelayProfile* SmoothingPlanner::profile_of(const SmoothingPlan::Group& group) {
  std::vector<const PatchKind*> kinds;
  for (const SmoothingPlan::Patch& patch : group.patches) kinds.push_back(patch.kind);
  if (std::count(kinds.begin(), kinds.end(), kinds[0]) == int(kinds.size())) kinds.resize(1);
  if (const auto known = profiles_.find(kinds); known != profiles_.end()) return &known->second;
  const int nodes = group.patches[0].nodes.size(), delays = group.atoms->delays();
  const int bins = nodes * delays;
  std::vector<float> blur(bins * bins), floor(bins);
  for (const PatchKind* kind : kinds) {
    for (int row = 0; row < bins; ++row) {
      const int i = row / delays, d = row % delays;
      floor[row] += kind->couplings[triangle(i, i)]->floor[d] / kinds.size();
      for (int column = 0; column <= row; ++column) {
        const Coupling* const pair = kind->couplings[triangle(i, column / delays)];
        if (pair)
          blur[row * bins + column] += pair->blur[d * delays + column % delays] / kinds.size();
        blur[column * bins + row] = blur[row * bins + column];
      }
    }
  }
  bytes_ += sizeof(float) * blur.size();
  return &profiles_.try_emplace(kinds, blur, floor).first->second;
}

}  // namespace gr::mamimo
