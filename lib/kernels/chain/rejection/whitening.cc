#include "kernels/chain/rejection/whitening.h"

#include <numeric>

#include "kernels/core/algebra.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/chain/rejection/whitening.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// along[i] = conj(direction) . rows[i]. `along` has room for whole vectors. Only the first `lanes`
// hold antennas.
void project(RowsIn rows, const float* direction, int lanes, Complex* along) {
  constexpr int kBatch = kWidth / 2;
  for (int first = 0; first < rows.count; first += kBatch) {
    InnerTile tile;
    const float* own[kBatch];
    for (int i = 0; i < kBatch; ++i) own[i] = rows[std::min(first + i, rows.count - 1)];
    for (int lane = 0; lane < lanes; lane += kWidth) {
      const Complexes v = load_once(direction + lane, rows.padded);
      MAMIMO_UNROLL
      for (int i = 0; i < kBatch; ++i) {
        tile.totals[i] = add_conj_product(tile.totals[i], v, load(own[i] + lane, rows.padded));
      }
    }
    hn::StoreU(tile.sums(), df, reinterpret_cast<float*>(along + first));
  }
}

// direction = the sum of conj(along[i]) * rows[i], at unit norm.
void gather(RowsIn rows, const Complex* along, int lanes, float* direction) {
  Floats energy = hn::Zero(df);
  for (int lane = 0; lane < lanes; lane += kWidth) {
    Complexes totals[4] = {zeros(), zeros(), zeros(), zeros()};
    int i = 0;
    for (; i + 4 <= rows.count; i += 4) {
      MAMIMO_UNROLL
      for (int j = 0; j < 4; ++j) {
        totals[j] =
            add_conj_product(totals[j], all(along[i + j]), load(rows[i + j] + lane, rows.padded));
      }
    }
    for (; i < rows.count; ++i) {
      totals[0] = add_conj_product(totals[0], all(along[i]), load(rows[i] + lane, rows.padded));
    }
    const Complexes total = totals[0] + totals[1] + totals[2] + totals[3];
    energy = add_norm(energy, total);
    store(total, direction + lane, rows.padded);
  }
  const Floats scale = all(1 / std::sqrt(sum(energy) + 1e-37f));
  for (int lane = 0; lane < lanes; lane += kWidth) {
    store(load(direction + lane, rows.padded) * scale, direction + lane, rows.padded);
  }
}

// out[i] = (rows[i] - along[i] * direction) * scale, and energies[i] is its energy.
void deflate(RowsIn rows, const Complex* along, const float* direction, float scale, int lanes,
             RowsOut out, float* energies) {
  for (int i = 0; i < rows.count; ++i) {
    const Complexes factor = all(along[i]);
    Floats energy = hn::Zero(df);
    for (int lane = 0; lane < lanes; lane += kWidth) {
      const Complexes v = load(direction + lane, rows.padded);
      const Complexes left = sub_product(load(rows[i] + lane, rows.padded), factor, v) * all(scale);
      energy = add_norm(energy, left);
      store(left, out[i] + lane, rows.padded);
    }
    energies[i] = sum(energy);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(project);
HWY_EXPORT(gather);
HWY_EXPORT(deflate);

namespace {

constexpr float kTestSigmas = 5, kWorthASplit = 0.03f, kForeign = 0.1f;
constexpr int kMostDirections = 40, kMostLeaks = 4, kPowerSteps = 2, kFewestSnapshots = 12;
constexpr int kLargeArray = 32, kFewDirections = 8, kNarrowSteps = 8, kNarrowSnapshots = 56;
constexpr int kRowsAtOnce = 48;
constexpr double kClear = 0.04, kClearBesideOwn = 0.2;
// Once the directions found hold this share of the reference, that shows an interferer and no
// users.
constexpr double kSwamped = 0.5;
constexpr int kUsersDirections = 24;
constexpr double kLeastUsersShare = 1e-4;

double energy_of(const std::vector<Complex>& values, int count) {
  double total = 0;
  for (int i = 0; i < count; ++i) total += std::norm(values[i]);
  return total;
}

}  // namespace

bool stands_out(const Snapshots& snapshots, int antennas) {
  const int groups = snapshots.rows.count / kSnapshotGroup, count = groups * kSnapshotGroup;
  std::vector<float> gains(snapshots.rows.padded), users(gains.size());
  add_antenna_power(snapshots.rows.slice(0, count), gains.data());
  add_antenna_power(snapshots.reference, users.data());
  int alive = 0;
  double leaked = 0;
  for (int m = 0; m < antennas; ++m) {
    alive += gains[m] > 0;
    gains[m] = gains[m] > 0 ? 1 / std::sqrt(std::max(gains[m] / count, 1e-30f)) : 0;
    leaked += double(users[m]) * gains[m] * gains[m] / snapshots.reference.count;
  }
  if (alive < 2) return false;
  Rows group(kSnapshotGroup, antennas);
  Complex gram[kSnapshotGroup * kSnapshotGroup];
  double found = 0, expected = 0;
  for (int first = 0; first < count; first += kSnapshotGroup) {
    scale_antennas(snapshots.rows.slice(first, kSnapshotGroup), gains.data(), group.view());
    gram_matrix(group.view(), 1, 0, gram);
    float before = 0;
    for (int i = 0; i < kSnapshotGroup; ++i) {
      const Complex* row = gram + i * kSnapshotGroup;
      for (int j = 0; j < i; ++j) found += std::norm(row[j]);
      expected += before * row[i].real() / alive, before += row[i].real();
    }
  }
  const double excess = found / expected - 1, pairs = count * (kSnapshotGroup - 1) / 2.0;
  leaked *= std::min(snapshots.leak, kForeign) / 4;
  return excess > kTestSigmas / std::sqrt(pairs) && excess * alive > leaked * leaked;
}

// Leaves the direction with the most power in `direction`, and the rows' parts along it in along_.
double Whitening::find_strongest(RowsIn rows, const std::vector<float>& energies,
                                 float* direction) {
  const int strongest = std::max_element(energies.begin(), energies.end()) - energies.begin();
  HWY_DYNAMIC_DISPATCH(project)(rows, rows[strongest], antennas_, along_.data());
  for (int step = 0; step < kPowerSteps; ++step) {
    HWY_DYNAMIC_DISPATCH(gather)(rows, along_.data(), antennas_, direction);
    HWY_DYNAMIC_DISPATCH(project)(rows, direction, antennas_, along_.data());
  }
  return energy_of(along_, rows.count);
}

// The share of a direction that lies where the users have no more than this power.
double Whitening::clear_share(RowsIn reference, const float* direction, double power) {
  if (users_powers_.empty()) {
    const int most = std::min({antennas_, reference.count, kUsersDirections});
    const double unit = inner_product(reference, reference).real();
    std::vector<float> energies(reference.count);
    users_left_.resize(reference.count, antennas_), users_.resize(most, antennas_);
    const RowsOut rest = users_left_.view();
    std::fill(along_.begin(), along_.end(), Complex());
    HWY_DYNAMIC_DISPATCH(deflate)
    (reference, along_.data(), reference[0], 1 / std::sqrt(unit), antennas_, rest, energies.data());
    for (double energy = 1; int(users_powers_.size()) < most && energy > kLeastUsersShare;) {
      float* const own = users_.view()[users_powers_.size()];
      energy = find_strongest(rest, energies, own);
      users_powers_.push_back(energy * unit / reference.count);
      HWY_DYNAMIC_DISPATCH(deflate)(rest, along_.data(), own, 1, antennas_, rest, energies.data());
    }
  }
  HWY_DYNAMIC_DISPATCH(project)
  (users_.slice(0, users_powers_.size()), direction, antennas_, along_.data());
  double share = 1;
  for (size_t i = 0; i < users_powers_.size(); ++i) {
    share -= std::norm(along_[i]) * users_powers_[i] / (users_powers_[i] + power);
  }
  return share;
}

// Adds a window to the level, and returns its loss.
float Whitening::learn_window(RowsIn rows, RowsIn reference, float leak, float least, int limit,
                              Level& level) {
  const int count = rows.count, lanes = antennas_, before = level.levels.size();
  weights_.assign(rows.padded, 0);
  add_antenna_power(rows, weights_.data());
  const int alive = std::count_if(weights_.begin(), weights_.end(), [](float p) { return p > 0; });
  // The rows are brought to unit energy in all, so that no product leaves the range of a float.
  const double unit = std::accumulate(weights_.begin(), weights_.end(), 0.0);
  double left = 1, floor = 1.0 / std::max(alive * count, 1);
  left_.resize(count, antennas_), direction_.resize(1, antennas_);
  energies_.resize(count);
  along_.assign(std::max(count, reference.count) + kLanes, 0);
  const RowsOut rest = left_.view();
  float* direction = direction_.view()[0];
  const bool usable = unit > 1e-30 && std::isfinite(unit);
  const int most = usable ? std::min({alive - 1, count / 2, limit}) : 0;
  if (most > 0) {
    HWY_DYNAMIC_DISPATCH(deflate)
    (rows, along_.data(), rows[0], 1 / std::sqrt(unit), lanes, rest, energies_.data());
  }
  double least_clear = kClear;
  double unexplained =
      most > 0 ? kSwamped * inner_product(reference, reference).real() / reference.count / unit : 0;
  for (int taken = 1, leaks = 0; taken <= most && left > 1e-6 && leaks < kMostLeaks; ++taken) {
    const double energy = find_strongest(rest, energies_, direction);
    const double others = std::max(left - energy, 1e-6) / ((alive - taken) * (count - taken));
    const double a = std::sqrt(alive - taken + 1), b = std::sqrt(count - taken + 1);
    const double edge = (a + b) * (a + b + 2 * std::cbrt(1 / a + 1 / b));
    if (energy < others * std::max<double>(edge, least * count)) break;
    HWY_DYNAMIC_DISPATCH(deflate)(rest, along_.data(), direction, 1, lanes, rest, energies_.data());
    left = std::accumulate(energies_.begin(), energies_.end(), 0.0), floor = others;
    HWY_DYNAMIC_DISPATCH(project)(reference, direction, lanes, along_.data());
    const double power = energy / count;
    const double whole = energy_of(along_, reference.count) / reference.count / unit;
    const bool own =
        power < leak * whole || (power < least_clear * whole &&
                                 clear_share(reference, direction, power * unit) < least_clear);
    leaks = own ? leaks + 1 : 0;
    if (own && power >= leak * whole) least_clear = kClearBesideOwn;
    if (leaks) continue;
    float largest = 0;
    for (int m = 0; m < antennas_; ++m) {
      largest = std::max(largest, std::norm(direction_.view().at(0, m)));
    }
    level.directions.resize(level.levels.size() + 1, antennas_);
    std::copy_n(direction, 2 * rest.padded, level.directions.view()[level.levels.size()]);
    level.levels.push_back(power);
    if ((unexplained -= power) < 0) least_clear = 0;
    level.foreign.push_back(largest < (alive > 4 ? 0.65f : 0.95f) && power > kForeign * whole);
  }
  const int found = level.levels.size() - before;
  double lost = 0;
  for (int i = before; i < before + found; ++i) lost += 1 - 1 / (level.levels[i] /= floor);
  lost /= std::max(1 + std::min(alive - 1.0, 14 + alive / 8.0), 1.0);
  level.starts.push_back(level.levels.size());
  level.floors.push_back(floor * unit);
  return std::log(floor * unit + 1e-30) - std::log(std::max(1 - lost, 0.05)) +
         0.5 * found / std::max(count, 1);
}

bool Whitening::learn(const Snapshots& snapshots, int antennas, int subcarriers, float least) {
  antennas_ = antennas, subcarriers_ = subcarriers, users_powers_.clear();
  const int count = snapshots.rows.count;
  const auto edge = [&](int i, int steps) -> int {
    if (i == 0 || i == steps) return i ? count : 0;
    const float at = float(i) * subcarriers / steps;
    return std::lower_bound(snapshots.at, snapshots.at + count, at) - snapshots.at;
  };
  const auto fill = [&](Level& level, int steps, int limit = kMostDirections) {
    level.starts = {0};
    level.levels.clear(), level.floors.clear(), level.foreign.clear();
    float loss = 0;
    for (int i = 2; i <= steps; ++i) {
      const int first = edge(i - 2, steps);
      const RowsIn rows = snapshots.rows.slice(first, edge(i, steps) - first);
      loss += learn_window(rows, snapshots.reference, snapshots.leak, least, limit, level);
    }
    return loss / (steps - 1);
  };
  const auto allowed = [&](int steps) {
    bool enough = subcarriers >= steps * snapshots.resolution;
    for (int i = 2; enough && i <= steps; ++i)
      enough = edge(i, steps) - edge(i - 2, steps) >= kFewestSnapshots;
    return enough;
  };
  int finest = 2;
  while (allowed(2 * finest)) finest *= 2;
  if (antennas > kLargeArray) {
    int steps = std::min(finest, kNarrowSteps);
    while (steps > 2 && 2 * count < kNarrowSnapshots * steps) steps /= 2;
    fill(best_, 2, steps > 2 ? kFewDirections : kMostDirections);
    if (steps > 2 && best_.levels.size() == kFewDirections) {
      fill(best_, steps);
    } else {
      for (size_t i = 0; i < best_.levels.size(); ++i) {
        if (best_.foreign[i]) best_.levels[i] *= best_.levels[i];
      }
    }
  } else {
    float best_loss = fill(best_, 2);
    for (int steps = 4; steps <= finest; steps *= 2) {
      const float loss = fill(tried_, steps);
      if (loss < best_loss - kWorthASplit) std::swap(best_, tried_), best_loss = loss;
    }
  }
  return !best_.levels.empty();
}

void Whitening::keep_strongest(float factor) {
  for (size_t w = 0; w < best_.floors.size(); ++w) {
    float *first = best_.levels.data() + best_.starts[w],
          *last = best_.levels.data() + best_.starts[w + 1];
    const float least = first == last ? 0 : *std::max_element(first, last) / factor;
    std::replace_if(first, last, [&](float level) { return level < least; }, 1);
  }
}

// Where a subcarrier lies between the windows' centres.
float Whitening::place_of(float subcarrier) const {
  const int windows = best_.floors.size();
  return std::clamp(subcarrier * (windows + 1) / subcarriers_ - 1, 0.0f, windows - 1.0f);
}

void Whitening::apply(RowsOut rows, const float* at) {
  const auto place = [&](int row) { return place_of(at ? at[row] : row); };
  float shares[kRowsAtOnce];
  for (int first = 0, count; first < rows.count; first += count) {
    const int lower = place(first);
    const bool blends = place(first) > lower;
    for (count = 0; count < kRowsAtOnce && first + count < rows.count; ++count) {
      shares[count] = place(first + count) - lower;
      if (shares[count] >= 1 || (shares[count] > 0) != blends) break;
    }
    const int begin = best_.starts[lower], middle = best_.starts[lower + 1];
    const int end = best_.starts[lower + 1 + blends];
    if (begin == end) continue;
    const RowsIn directions = best_.directions.slice(begin, end - begin);
    along_.assign(directions.count * count, 0);
    add_inner_products(directions, rows.slice(first, count), along_.data());
    for (int d = begin; d < end; ++d) {
      const float gain = 1 / std::sqrt(best_.levels[d]) - 1;
      const float base = d < middle ? gain : 0, slope = d < middle ? -gain : gain;
      Complex* own = &along_[(d - begin) * count];
      for (int i = 0; i < count; ++i) own[i] *= base + slope * shares[i];
    }
    multiply_add({along_.data(), 1, count}, directions, rows.slice(first, count));
  }
}

int Whitening::foreign_directions() const {
  int most = 0;
  for (size_t w = 0; w < best_.floors.size(); ++w) {
    const char* first = best_.foreign.data();
    most = std::max<int>(most, std::count(first + best_.starts[w], first + best_.starts[w + 1], 1));
  }
  return most;
}

std::vector<float> Whitening::foreign_levels(const Snapshots& snapshots) const {
  const int total = snapshots.rows.count;
  std::vector<float> levels(total);
  std::vector<Complex> along(total + kLanes);
  const auto window_of = [&](int row) { return int(place_of(snapshots.at[row]) + 0.5f); };
  for (int first = 0, last = 0; first < total; first = last) {
    const int w = window_of(first);
    while (last < total && window_of(last) == w) ++last;
    for (int d = best_.starts[w]; d < best_.starts[w + 1]; ++d) {
      if (!best_.foreign[d]) continue;
      HWY_DYNAMIC_DISPATCH(project)
      (snapshots.rows.slice(first, last - first), best_.directions.view()[d], antennas_,
       along.data());
      for (int i = first; i < last; ++i) {
        levels[i] += (std::norm(along[i - first]) / best_.floors[w] - 1) / antennas_;
      }
    }
  }
  return levels;
}

}  // namespace gr::mamimo
#endif
