#include "kernels/nr/slot_estimator.h"

#include <cmath>
#include <numeric>

namespace gr::mamimo {
namespace {

constexpr float kSteps = 4096;  // of a product of pilots, as couplings are made of it
constexpr size_t kMostCouplings = 512, kMostProfiles = 128;

int triangle(int i, int j) {
  return i * (i + 1) / 2 + j;
}

int cluster_mask(const Grant& g, int cluster) {
  return ((1 << g.dmrs_length) - 1) << g.dmrs_symbol(cluster * g.dmrs_length);
}

}  // namespace

SlotEstimator::SlotEstimator(std::shared_ptr<const SlotPlan> plan) : plan_(plan) {
  for (const WindowShape& given : plan->windows) {
    const int rank = given.rank, delays = given.atoms.size() / rank,
              width = given.basis.size() / rank;
    Shape& shape = shapes_.emplace_back(
        Shape{DelayAtoms(given.atoms, rank), {}, Rows(width, rank), Rows(rank, delays)});
    for (int i = 0; i < width * rank; ++i)
      shape.basis.view().set(i / rank, i % rank, given.basis[i]);
    for (int i = 0; i < delays * rank; ++i) {
      shape.conjugates.emplace_back(std::conj(given.atoms[i]));
      shape.lanes.view().set(i % rank, i / rank, Complex(given.atoms[i]));
    }
  }
}

void SlotEstimator::run(const Slot& slot, const Rows& grid, const SlotNoise& noise) {
  slot_ = &slot, alive_ = noise.alive();
  if (couplings_.size() > kMostCouplings) couplings_.clear(), profiles_.clear();
  firsts_.assign(1, 0), used_.resize(slot.grants.size());
  for (const Grant& grant : slot.grants) firsts_.push_back(firsts_.back() + grant.layers);
  layers_.resize(std::max<size_t>(layers_.size(), firsts_.back()));

  for (size_t index = 0; index < slot.regions.size(); ++index) {
    const Region& region = slot.regions[index];
    prepare(region, grid.antennas());
    std::vector<Patch> patches;
    for (size_t window = 0; window < region.windows.size(); ++window)
      find_patches(region, window, patches);
    // Patches with the same layers and pilots share what is learned, and one filter.
    const auto same_layer = [](const Node& a, const Node& b) {
      return a.grant == b.grant && a.layer == b.layer;
    };
    std::vector<bool> done(patches.size());
    for (size_t i = 0; i < patches.size(); ++i) {
      std::vector<const Patch*> alike;
      for (size_t j = done[i] ? patches.size() : i; j < patches.size(); ++j) {
        const Patch &a = patches[i], &b = patches[j];
        if (a.under_data == b.under_data && a.couplings == b.couplings &&
            std::equal(a.nodes.begin(), a.nodes.end(), b.nodes.begin(), same_layer)) {
          alike.push_back(&b), done[j] = true;
        }
      }
      if (!alike.empty()) solve(region, alike, grid, noise, noise.power(index));
    }
    for (int grant : region.grants) follow_time(grant, noise.power(index));
  }
}

// Whether another grant's data lies on a node's pilots, within these resource blocks.
bool SlotEstimator::under_data(const Region& region, const Node& node, int from, int to) const {
  const Grant& own = slot_->grants[node.grant];
  from = std::max(from, own.first_rb), to = std::min(to, own.first_rb + own.rbs);
  for (int index : region.grants) {
    const Grant& other = slot_->grants[index];
    if (index == node.grant || !Window{from, to - from, 0, 0}.meets(other)) continue;
    for (int step = 0; step < own.dmrs_length; ++step) {
      const int symbol = own.dmrs_symbol(node.cluster * own.dmrs_length + step);
      if (data_hits(other, own, own.group_of(node.layer), symbol)) return true;
    }
  }
  return false;
}

// Sizes the channels. A DMRS position under data is left out if the grant has a clear one.
void SlotEstimator::prepare(const Region& region, int antennas) {
  for (int index : region.grants) {
    const Grant& g = slot_->grants[index];
    const int all = used_[index] = (1 << g.clusters()) - 1;
    for (int i = 0; i < g.layers; ++i) {
      for (int cluster = 0; cluster < g.clusters(); ++cluster) {
        if (under_data(region, {index, i, cluster}, 0, INT16_MAX)) used_[index] &= ~(1 << cluster);
      }
      Layer& layer = layers_[firsts_[index] + i];
      LayerChannel& channel = layer.channel;
      layer.statistics = {}, layer.covered = channel.size = 0, channel.offsets.clear();
      for (const Window& window : region.windows) {
        channel.offsets.push_back(window.meets(g) ? channel.size : -1);
        if (!window.meets(g)) continue;
        channel.size += plan_->windows[window.width - 1].rank;
        layer.covered += kBlockSubcarriers * window.width;
      }
      channel.window_errors.assign(region.windows.size(), 0);
      channel.rows.resize(g.clusters() * channel.size, antennas);
    }
    if (!used_[index]) used_[index] = all;
  }
}

// Fills products_ [subcarrier of the window] with the sum over time of conj(a's pilot) * b's, and
// key_ with that in whole steps. Returns whether any is not 0.
bool SlotEstimator::pilot_products(const Node& a, const Node& b, const Window& window) {
  const Grant &ga = slot_->grants[a.grant], &gb = slot_->grants[b.grant];
  const int shared = cluster_mask(ga, a.cluster) & cluster_mask(gb, b.cluster);
  const int first = kBlockSubcarriers * window.first, width = kBlockSubcarriers * window.width;
  const int from = std::max({first, ga.first(), gb.first()}),
            to = std::min({first + width, ga.end(), gb.end()});
  const bool apart = ga.dmrs_type == gb.dmrs_type && ga.group_of(a.layer) != gb.group_of(b.layer);
  if (!shared || from >= to || apart) return false;
  products_.assign(width, 0);
  for (int rest = shared; rest; rest &= rest - 1) {
    const Complex* left =
        slot_->maps[a.grant].pilots(a.layer, __builtin_ctz(rest)) + from - ga.first();
    const Complex* right =
        slot_->maps[b.grant].pilots(b.layer, __builtin_ctz(rest)) + from - gb.first();
    Complex* const out = &products_[from - first];
    for (int k = 0; k < to - from; ++k) out[k] += std::conj(left[k]) * right[k];
  }
  key_.resize(2 * width);
  const float* parts = reinterpret_cast<const float*>(products_.data());
  int any = 0;
  for (int i = 0; i < 2 * width; ++i) any |= key_[i] = int(parts[i] * kSteps + 32768.5f) - 32768;
  return any;
}

const SlotEstimator::Coupling* SlotEstimator::coupling(const Node& a, const Node& b,
                                                       const Window& window) {
  if (!pilot_products(a, b, window)) return nullptr;
  const auto [entry, is_new] = couplings_.try_emplace(key_);
  Coupling& made = entry->second;
  if (!is_new) return &made;
  const WindowShape& given = plan_->windows[window.width - 1];
  const Shape& shape = shapes_[window.width - 1];
  const int rank = given.rank, delays = shape.atoms.delays();
  despread_.starts.assign(1, 0), despread_.places.clear(), despread_.weights.clear(),
      projection_.clear();
  made.weight = 0;
  for (int k = 0; k < shape.basis.count(); ++k) {
    if (!key_[2 * k] && !key_[2 * k + 1]) continue;
    despread_.places.push_back(k), despread_.starts.push_back(despread_.places.size());
    made.weight +=
        despread_.weights.emplace_back(key_[2 * k] / kSteps, key_[2 * k + 1] / kSteps).real();
    projection_.insert(projection_.end(), &given.basis[k * rank], &given.basis[k * rank] + rank);
  }
  weighted_.resize(despread_.rows(), rank), gram_.resize(rank, rank);
  combine(despread_, 0, shape.basis.view(), nullptr, weighted_.view());
  multiply(MatrixView<float>{projection_.data(), 1, rank}, weighted_.view(), gram_.view());
  made.gram.resize(rank * rank);
  unpack(gram_.view(), rank, made.gram.data());

  half_.resize(rank, delays), seen_.resize(delays, delays);
  multiply(MatrixView<Complex>{made.gram.data(), rank}, shape.lanes.view(), half_.view());
  multiply(MatrixView<Complex>{shape.conjugates.data(), rank}, half_.view(), seen_.view());
  made.blur.resize(delays * delays);
  for (int d = 0; d < delays; ++d) {
    const float *re = seen_.view()[d], *im = re + seen_.padded();
    for (int e = 0; e < delays; ++e) made.blur[d * delays + e] = re[e] * re[e] + im[e] * im[e];
    made.floor.push_back(re[d]);
  }
  return &made;
}

void SlotEstimator::find_patches(const Region& region, int index, std::vector<Patch>& patches) {
  const Window& window = region.windows[index];
  std::vector<Node> nodes;
  for (int grant : region.grants) {
    const Grant& g = slot_->grants[grant];
    for (int i = 0; window.meets(g) && i < g.layers * g.clusters(); ++i) {
      nodes.push_back({grant, i / g.clusters(), i % g.clusters()});
    }
  }
  const int count = nodes.size();
  std::vector<const Coupling*> all;
  std::vector<int> labels(count);
  std::iota(labels.begin(), labels.end(), 0);
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j <= i; ++j) {
      if (!all.emplace_back(coupling(nodes[i], nodes[j], window))) continue;
      const auto [low, high] = std::minmax({labels[i], labels[j]});
      std::replace(labels.begin(), labels.end(), high, low);
    }
  }
  for (int label = 0; label < count; ++label) {
    Patch patch{index, false, {}, {}};
    bool needed = false;
    for (int i = label; i < count; ++i) {
      if (labels[i] != label) continue;
      patch.nodes.push_back(nodes[i]), needed |= used(nodes[i]);
      patch.under_data |= under_data(region, nodes[i], window.first, window.first + window.width);
      for (int j = label; j <= i; ++j) {
        if (labels[j] == label) patch.couplings.push_back(all[triangle(i, j)]);
      }
    }
    if (needed) patches.push_back(std::move(patch));
  }
}

// out [rank] = the correlations of the grid with a node's pilots times each basis function. With a
// `side`, only those pilots count whose entry in products_ has that sign.
void SlotEstimator::project(const Node& node, const Window& window, int side, const Rows& grid,
                            RowsOut out) {
  const Grant& g = slot_->grants[node.grant];
  const WindowShape& shape = plan_->windows[window.width - 1];
  const int first = kBlockSubcarriers * window.first, rank = shape.rank;
  const int from = std::max(first, g.first()),
            to = std::min(first + kBlockSubcarriers * window.width, g.end());
  const int symbol = g.dmrs_symbol(node.cluster * g.dmrs_length), group = g.group_of(node.layer);
  const Complex* const pilots = slot_->maps[node.grant].pilots(node.layer, symbol);
  despread_.starts.assign(1, 0), despread_.places.clear(), despread_.weights.clear(),
      projection_.clear();
  for (int n = 0, count = (to - from) / g.groups(); n < count; ++n) {
    const int k = from + g.comb(group, n);
    if (side && side * products_[k - first].real() < 0) continue;
    for (int step = 0; step < g.dmrs_length; ++step) {
      despread_.places.push_back((symbol + step) * slot_->subcarriers + k);
      despread_.weights.push_back(
          std::conj(pilots[step * g.width() + k - g.first()] * plan_->ramp[k]));
    }
    despread_.starts.push_back(despread_.places.size());
    const float* row = &shape.basis[(k - first) * rank];
    projection_.insert(projection_.end(), row, row + rank);
  }
  pilots_.resize(despread_.rows(), grid.antennas());
  combine(despread_, 0, grid.view(), nullptr, pilots_.view());
  multiply(MatrixView<float>{projection_.data(), 1, rank}, pilots_.view(), out);
}

void SlotEstimator::match(const Patch& patch, const Window& window, const Rows& grid, RowsOut out) {
  const int rank = plan_->windows[window.width - 1].rank;
  const std::vector<Node>& nodes = patch.nodes;
  // Two layers that differ only in the signs of their pilots share the work.
  if (nodes.size() == 2 && patch.couplings[0] == patch.couplings[2]) {
    pilot_products(nodes[0], nodes[1], window);
    const Grant& g = slot_->grants[nodes[0].grant];
    float sum = 0;
    for (const Complex& product : products_) sum += std::abs(product.real());
    if (sum > patch.couplings[0]->weight - 0.01f &&
        std::abs(patch.couplings[1]->weight) < 0.01f * g.cdm_groups) {
      parts_.resize(2 * rank, grid.antennas());
      project(nodes[0], window, 1, grid, parts_.slice(0, rank));
      project(nodes[0], window, -1, grid, parts_.slice(rank, rank));
      constexpr Complex kSigns[] = {1, 1, 1, -1};
      return mix({kSigns, 2}, parts_.slice(0, 2, rank), out.slice(0, 2, rank), rank);
    }
  }
  for (size_t i = 0; i < nodes.size(); ++i)
    project(nodes[i], window, 0, grid, out.slice(i * rank, rank));
}

DelayProfile& SlotEstimator::profile_of(const Patch& patch, int delays) {
  if (const auto known = profiles_.find(patch.couplings); known != profiles_.end())
    return known->second;
  const int nodes = patch.nodes.size(), bins = nodes * delays;
  if (profiles_.size() >= (nodes > 2 ? 4 : kMostProfiles)) profiles_.clear();
  std::vector<float> blur(bins * bins), floor;
  for (int i = 0; i < nodes; ++i) {
    for (int j = 0; j <= i; ++j) {
      const Coupling* pair = patch.couplings[triangle(i, j)];
      for (int d = 0; pair && d < delays; ++d) {
        for (int e = 0; e < delays; ++e) {
          const int row = i * delays + d, column = j * delays + e;
          blur[row * bins + column] = blur[column * bins + row] = pair->blur[d * delays + e];
        }
      }
    }
    const std::vector<float>& own = patch.couplings[triangle(i, i)]->floor;
    floor.insert(floor.end(), own.begin(), own.end());
  }
  return profiles_.try_emplace(patch.couplings, blur, floor).first->second;
}

// Learns the delay profiles from matched_, whose noise has the power `level`. Leaves the Wiener
// filter in wiener_, wiener_rows_ and wiener_values_, and the pilots' Gram matrix in joint_.
void SlotEstimator::design_filter(const Patch& patch, int blocks, int patches, float level) {
  DelayAtoms& atoms = shapes_[blocks - 1].atoms;
  const int nodes = patch.nodes.size(), rank = plan_->windows[blocks - 1].rank, size = nodes * rank;
  const int delays = atoms.delays(), bins = nodes * delays;
  periodogram_.resize(bins);
  joint_.resize(size, size), joint_.zero(), wiener_.reset(size, size);
  const RowsOut joint = joint_.view();
  for (int i = 0; i < nodes; ++i) {
    for (int j = 0; j <= i; ++j) {
      const Coupling* pair = patch.couplings[triangle(i, j)];
      for (int r = 0; pair && r < rank; ++r) {
        for (int c = 0; c < (i == j ? r + 1 : rank); ++c) {
          const Complex value = pair->gram[r * rank + c];
          joint.set(j * rank + c, i * rank + r, std::conj(value));
          joint.set(i * rank + r, j * rank + c, value);
          wiener_.add(i * rank + r, j * rank + c, value);
        }
      }
    }
    atoms.periodogram(matched_.slice(i * rank, rank), patches, size, &periodogram_[i * delays]);
  }
  for (float& bin : periodogram_) bin = bin / level / (patches * alive_);

  const float* powers = profile_of(patch, delays).run(periodogram_);
  for (int i = 0; i < nodes; ++i) {
    atoms.covariance(powers + i * delays, prior_);
    double trace = 0;
    for (int r = 0; r < rank; ++r) trace += prior_.real(r)[r];
    for (int r = 0; r < rank; ++r) prior_.add(r, r, 1e-6 * trace / rank + 1e-9);
    invert(prior_);
    // The clusters will be averaged, so the filter is made for that much less noise.
    const double share = 1.0 / __builtin_popcount(used_[patch.nodes[i].grant]);
    for (int r = 0; r < rank; ++r) {
      for (int c = 0; c <= r; ++c) wiener_.add(i * rank + r, i * rank + c, share * prior_.at(r, c));
      // The Gram matrix is only as exact as a float.
      wiener_.add(i * rank + r, i * rank + r, 4e-6);
    }
  }
  invert(wiener_);
  wiener_rows_.resize(size, size), wiener_values_.resize(size * size);
  to_rows(wiener_, wiener_rows_.view());
  unpack(wiener_rows_.view(), size, wiener_values_.data());
}

void SlotEstimator::solve(const Region& region, const std::vector<const Patch*>& alike,
                          const Rows& grid, const SlotNoise& noise, float power) {
  const Patch& model = *alike[0];
  const int blocks = region.windows[model.window].width, rank = plan_->windows[blocks - 1].rank;
  const int nodes = model.nodes.size(), size = nodes * rank;
  matched_.resize(alike.size() * size, grid.antennas());
  for (size_t p = 0; p < alike.size(); ++p) {
    match(*alike[p], region.windows[alike[p]->window], grid, matched_.slice(p * size, size));
  }
  float level = power;
  for (const Node& node : model.nodes) {
    if (model.under_data) level = std::max(level, noise.power_under_data(node.grant));
  }
  design_filter(model, blocks, alike.size(), level);
  gain_.resize(size, size);
  multiply(MatrixView<Complex>{wiener_values_.data(), size}, joint_.view(), gain_.view());

  for (int i = 0; i < nodes; ++i) {
    const int first = i * rank, clusters = __builtin_popcount(used_[model.nodes[i].grant]);
    const Coupling& own = *model.couplings[triangle(i, i)];
    const double passed =
        inner_product(wiener_rows_.slice(first, rank), gain_.slice(first, rank)).real();
    double error = 0, freedom = 0;
    for (int r = 0; r < rank; ++r) {
      freedom += gain_.view()[first + r][first + r];
      for (int c = 0; c < rank; ++c)
        error += wiener_.real(first + r)[first + c] * own.gram[r * rank + c].real();
    }
    for (size_t p = 0; p < alike.size(); ++p) {
      const Node& node = alike[p]->nodes[i];
      if (!used(node)) continue;
      Layer& layer = layer_of(node);
      LayerChannel& channel = layer.channel;
      const int term = __builtin_popcount(used_[node.grant] & ((1 << node.cluster) - 1));
      multiply(MatrixView<Complex>{&wiener_values_[first * size], size},
               matched_.slice(p * size, size),
               channel.rows.slice(term * channel.size + channel.offsets[alike[p]->window], rank));
      channel.window_errors[alike[p]->window] +=
          level * std::max(error, 0.0) / own.weight / (clusters * clusters);
      layer.statistics.noise += level / power * passed / (clusters * layer.covered);
      layer.statistics.freedom += alive_ * freedom / clusters;
    }
  }
}

// Turns the clusters' estimates of a grant's layers into terms.
void SlotEstimator::follow_time(int index, float noise) {
  const Grant& g = slot_->grants[index];
  std::vector<double> times;
  for (int cluster = 0; cluster < g.clusters(); ++cluster) {
    const double time = g.dmrs_symbol(cluster * g.dmrs_length) + (g.dmrs_length - 1) / 2.0;
    if (used({index, 0, cluster})) times.push_back(time);
  }
  const int clusters = times.size(), pairs = std::max(1, clusters - 1);
  std::vector<ClusterStatistics> statistics;
  for (int i = 0; i < g.layers; ++i) {
    const Layer& layer = layers_[firsts_[index] + i];
    const auto rows = [&, size = layer.channel.size](int c) {
      return layer.channel.rows.slice(c * size, size);
    };
    ClusterStatistics& own = statistics.emplace_back(layer.statistics);
    const double values = double(noise) * layer.covered * alive_ * pairs;
    for (int c = 0; c < pairs; ++c) {
      const PairSums sums = pair_sums(rows(c), rows((c + 1) % clusters));
      own.power += sums.energy / (2 * values);
      if (clusters > 1) own.lagged += std::complex<double>(sums.product) / values;
    }
  }
  const Motion motion = follow_motion(statistics, times, kSlotSymbols);
  for (int i = 0; i < g.layers; ++i) {
    LayerChannel& channel = layers_[firsts_[index] + i].channel;
    const int terms = channel.terms = motion.terms, size = channel.size;
    // One term mixes all clusters; otherwise each comes from its own.
    for (int term = 0; term < terms; ++term) {
      mix(MatrixView<Complex>{&motion.mixing[(i * terms + term) * clusters + term], 0},
          channel.rows.slice(term * size, terms == 1 ? clusters : 1, size),
          channel.rows.slice(term * size, 1), size);
    }
    const auto weights = motion.weights.begin() + i * kSlotSymbols * terms;
    channel.weights.assign(weights, weights + kSlotSymbols * terms);
    channel.symbol_errors.clear();
    for (int t = 0; t < kSlotSymbols; ++t)
      channel.symbol_errors.push_back(noise * motion.error[i * kSlotSymbols + t]);
  }
}

}  // namespace gr::mamimo
