#include "kernels/chain/probes.h"

#include <cmath>
#include <map>
#include <mutex>
#include <unordered_map>

#include "kernels/core/hash.h"
#include "kernels/core/matrix.h"

namespace gr::mamimo {
namespace {

using Precise = std::complex<double>;

constexpr int kNoiseProbes = 64;        // in a region: the noise is then known to 0.5 dB
constexpr int kFewestClean = 4;         // with fewer, a region's leaky probes count too
constexpr float kNoiseLeak = 1e-5f;     // hides under the noise up to an SNR of 50 dB
constexpr size_t kMostElements = 512;   // in a patch, whose solving costs their cube
constexpr int kMostPatches = 24;        // that a region's probes come from
constexpr int kUnderDataWidth = 48;     // subcarriers: two covers still leave clean probes
constexpr int kSnapshotElements = 32;   // short enough to follow interference over frequency
constexpr float kSnapshotLeak = 5e-3f;  // the whitening knows to leave so much of a user alone
constexpr float kSteps = 4096;          // to which pilots are rounded, which leaks 1e-8
constexpr size_t kMostCachedValues = 1 << 22;

enum class Purpose { noise, interference };

// A patch before it is solved. Its elements are places in the band's layout.
struct Candidate {
  const Band* band;
  std::vector<int> elements;
};

// Keeps the eigenvectors that leak at most kSnapshotLeak, and mixes them to be narrow in frequency.
void localise(const std::vector<int>& offsets, std::vector<double>& leaks, Matrix& vectors,
              std::vector<float>& centres) {
  const int size = offsets.size();
  const int count = std::upper_bound(leaks.begin(), leaks.end(), kSnapshotLeak) - leaks.begin();
  leaks.assign(count, kSnapshotLeak);
  if (count == 0) return;
  Matrix position(count, count), mixing, mixed(size, count);
  for (int i = 0; i < count * count; ++i) {
    for (int n = 0; n < size; ++n) {
      position.add(
          i / count, i % count,
          std::conj(vectors.at(n, i / count)) * vectors.at(n, i % count) * double(offsets[n]));
    }
  }
  for (double centre : eigenvalues(position, &mixing)) centres.push_back(centre);
  for (int i = 0; i < size * count; ++i) {
    for (int j = 0; j < count; ++j)
      mixed.add(i / count, i % count, vectors.at(i / count, j) * mixing.at(j, i % count));
  }
  vectors = mixed;
}

// rows: [layer][element], in steps, real and imaginary. offsets: [element], in subcarriers.
ProbeShapes solve(const Layout& frame, const std::vector<std::vector<int>>& rows,
                  const std::vector<int>& offsets, Purpose purpose) {
  const int size = offsets.size();
  const auto pilot = [](const std::vector<int>& row, int n) {
    return Precise(row[2 * n], row[2 * n + 1]);
  };
  double power = 1e-30;
  for (const std::vector<int>& row : rows) {
    for (int n = 0; n < size; ++n) power += std::norm(pilot(row, n)) / size;
  }
  // That of the received pilots, if paths of equal power fill the delay range.
  Matrix covariance(size, size), vectors;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      const double apart = M_PI * (offsets[i] - offsets[j]);
      const double spread = apart * (frame.latest - frame.earliest);
      const Precise channel = (spread ? std::sin(spread) / spread : 1) / power *
                              std::polar(1.0, -apart * (frame.latest + frame.earliest));
      for (const auto& row : rows)
        covariance.add(i, j, pilot(row, i) * std::conj(pilot(row, j)) * channel);
    }
  }
  ProbeShapes shapes;
  shapes.elements = size;
  std::vector<double> leaks = eigenvalues(covariance, &vectors);
  if (purpose == Purpose::interference) localise(offsets, leaks, vectors, shapes.centres);
  for (size_t probe = 0; probe < std::min<size_t>(leaks.size(), 2 * kNoiseProbes); ++probe) {
    shapes.leaks.push_back(leaks[probe]);
    for (int n = 0; n < size; ++n) shapes.weights.emplace_back(std::conj(vectors.at(n, probe)));
  }
  return shapes;
}

// Patches repeat, within a frame and from one to the next, so all threads share what is solved.
// key: the offsets [element], and then the rows of `solve`, one after another.
std::shared_ptr<const ProbeShapes> shapes_of(const Layout& frame, int size,
                                             const std::vector<int>& key, Purpose purpose) {
  using Solved =
      std::unordered_map<std::vector<int>, std::shared_ptr<const ProbeShapes>, BytesHash>;
  static std::mutex mutex;
  static std::map<std::tuple<int, Purpose, double, double>, Solved> all;
  static size_t values = 0;
  const std::lock_guard lock(mutex);
  if (values > kMostCachedValues) {
    all.clear();
    values = 0;
  }
  auto& known = all[{size, purpose, frame.earliest, frame.latest}][key];
  if (known) return known;
  std::vector<std::vector<int>> rows;
  for (auto row = key.begin() + size; row != key.end(); row += 2 * size)
    rows.emplace_back(row, row + 2 * size);
  known =
      std::make_shared<ProbeShapes>(solve(frame, rows, {key.begin(), key.begin() + size}, purpose));
  values += known->weights.size() + key.size();
  return known;
}

Patch patch_of(const Allocation& allocation, const Candidate& candidate, Purpose purpose) {
  const Band& band = *candidate.band;
  const Layout& layout = *band.layout;
  const std::vector<Complex>& pilots =
      purpose == Purpose::noise && !layout.training.empty() ? layout.training : layout.pilots;
  const std::vector<int>& elements = candidate.elements;
  const int size = elements.size(), width = layout.subcarriers;
  thread_local std::vector<int> key, senders;
  Patch patch;
  patch.places.resize(size);
  patch.undo.assign(size, 1);
  key.resize(size);
  for (int n = 0, symbol = elements[0] / width, first = elements[0] % width; n < size; ++n) {
    if (unsigned(elements[n] - symbol * width) >= unsigned(width)) symbol = elements[n] / width;
    const int k = elements[n] - symbol * width;
    key[n] = k - first;
    patch.places[n] = (band.first_symbol + symbol) * allocation.frame->subcarriers + band.first + k;
  }
  // They are sorted by their pilots, so that nothing depends on which layer has which.
  const auto pilot = [&](int user, int n) { return pilots[layout.index(user, 0) + elements[n]]; };
  senders.clear();
  for (int user = 0; user < layout.users; ++user) {
    if (pilot(user, 0) != Complex()) senders.push_back(user);
  }
  std::sort(senders.begin(), senders.end(), [&](int a, int b) {
    int n = 0;
    while (n + 1 < size && pilot(a, n) == pilot(b, n)) ++n;
    return std::pair(pilot(a, n).real(), pilot(a, n).imag()) >
           std::pair(pilot(b, n).real(), pilot(b, n).imag());
  });
  const float scale = senders.empty() ? 0 : kSteps / std::sqrt(std::norm(pilot(senders[0], 0)));
  for (int n = 0; !senders.empty() && n < size; ++n) {
    const Complex first = pilot(senders[0], n);
    patch.undo[n] = std::conj(first) * (1 / std::sqrt(std::norm(first) + 1e-30f));
  }
  for (int user : senders) {
    int* const row = &*key.insert(key.end(), 2 * size, 0);
    int imaginary = 0;
    for (int n = 0; n < size; ++n) {
      const Complex value = pilot(user, n) * patch.undo[n] * scale;
      row[2 * n] = value.real() + std::copysign(0.5f, value.real());
      imaginary |= row[2 * n + 1] = value.imag() + std::copysign(0.5f, value.imag());
    }
    // Another sequence would make each slot's patches new, and solving them takes too long.
    if (imaginary && !allocation.constant) {
      patch.mixed = true;
      key.resize(key.size() - 2 * size);
    } else {
      patch.layers.push_back(band.layers[user]);
    }
  }
  patch.shapes = shapes_of(*allocation.frame, size, key, purpose);
  return patch;
}

// [subcarrier]: a bit for each user with a pilot there, and the top bit if there is data.
constexpr uint64_t kData = uint64_t{1} << 63;
std::vector<uint64_t> senders_in(const Allocation& allocation, const Band& band, int symbol,
                                 const std::vector<uint8_t>& data_counts, Purpose purpose) {
  const Layout& layout = *band.layout;
  const uint8_t* const data =
      &data_counts[(band.first_symbol + symbol) * allocation.frame->subcarriers + band.first];
  std::vector<uint64_t> senders(layout.subcarriers);
  for (int k = 0; k < layout.subcarriers; ++k) senders[k] = data[k] ? kData : 0;
  for (int user = 0; user < layout.users; ++user) {
    const Complex* const pilots = purpose == Purpose::noise
                                      ? layout.training_of(user, symbol)
                                      : &layout.pilots[layout.index(user, symbol)];
    const uint64_t bit = uint64_t{1} << user % 63;
    for (int k = 0; k < layout.subcarriers; ++k) senders[k] |= std::norm(pilots[k]) > 0 ? bit : 0;
  }
  return senders;
}

// One cluster of a band: its symbols, and `senders_in` of each.
struct Cluster {
  const Band* band;
  std::vector<int> symbols;
  std::vector<std::vector<uint64_t>> senders;
};

// Clusters of different layers that share a symbol count as one.
void add_clusters(const Allocation& allocation, const Band& band,
                  const std::vector<uint8_t>& data_counts, std::vector<Cluster>& clusters) {
  std::vector<int> owners(band.layout->symbols, -1);
  for (const auto& of_user : band.layout->clusters) {
    for (const std::vector<int>& symbols : of_user) {
      int owner = -1;
      for (int symbol : symbols) owner = std::max(owner, owners[symbol]);
      if (owner < 0) {
        owner = clusters.size();
        clusters.push_back({&band, {}, {}});
      }
      for (int symbol : symbols) {
        if (owners[symbol] >= 0) continue;
        owners[symbol] = owner;
        clusters[owner].symbols.push_back(symbol);
        clusters[owner].senders.push_back(
            senders_in(allocation, band, symbol, data_counts, Purpose::noise));
      }
    }
  }
}

std::vector<Candidate> candidates_of(const std::vector<Cluster>& clusters, int width,
                                     bool under_data) {
  std::vector<Candidate> found;
  std::vector<uint64_t> kinds;  // of the candidates of one stretch
  for (const Cluster& cluster : clusters) {
    const int subcarriers = cluster.band->layout->subcarriers;
    for (int first = 0; first < subcarriers; first += width, kinds.clear()) {
      const size_t before = found.size();
      for (size_t i = 0; i < cluster.symbols.size(); ++i) {
        for (int k = first; k < std::min(first + width, subcarriers); ++k) {
          const uint64_t senders = cluster.senders[i][k];
          if (!(senders & ~kData) || bool(senders & kData) != under_data) continue;
          const size_t kind = std::find(kinds.begin(), kinds.end(), senders) - kinds.begin();
          if (kind == kinds.size()) {
            kinds.push_back(senders);
            found.push_back({cluster.band, {}});
            found.back().elements.reserve(width * cluster.symbols.size());
          }
          std::vector<int>& elements = found[before + kind].elements;
          if (elements.size() < kMostElements)
            elements.push_back(cluster.symbols[i] * subcarriers + k);
        }
      }
    }
  }
  return found;
}

// The probes of some patches of one width, the best first.
struct Choice {
  struct Probe {
    float rank;  // below 0 if it is clean
    int patch, index;
  };
  std::vector<Patch> patches;
  std::vector<Probe> probes;
  int clean = -1;
};

Choice choice_among(const Allocation& allocation, const std::vector<Candidate>& candidates) {
  const int all = candidates.size();
  const int count =
      std::min({all, kMostPatches, std::max<int>(4, 2048 / candidates[0].elements.size())});
  const size_t each = (2 * kNoiseProbes + count - 1) / count;
  Choice choice;
  choice.clean = 0;
  for (int i = 0; i < count; ++i) {
    const int index = count > 1 ? std::lround(double(i) * (all - 1) / (count - 1)) : 0;
    const Patch& patch =
        choice.patches.emplace_back(patch_of(allocation, candidates[index], Purpose::noise));
    for (int order = 0; order < int(std::min(each, patch.shapes->leaks.size())); ++order) {
      // Among clean probes, every patch gives its first before any gives its second.
      const float leak = patch.shapes->leaks[order] + patch.mixed;
      choice.probes.push_back({leak < kNoiseLeak ? order - 2.0f * kNoiseProbes : leak, i, order});
      choice.clean += leak < kNoiseLeak;
    }
  }
  std::stable_sort(choice.probes.begin(), choice.probes.end(),
                   [](const auto& a, const auto& b) { return a.rank < b.rank; });
  return choice;
}

void add_region(const Allocation& allocation, int region, const std::vector<Cluster>& clusters,
                NoiseProbes& out) {
  int widest = 0;
  for (const Cluster& own : clusters) widest = std::max(widest, own.band->layout->subcarriers);
  Choice best;
  for (int width = 6; width <= 384; width *= 2) {
    const std::vector<Candidate> candidates = candidates_of(clusters, width, false);
    if (candidates.empty()) break;
    Choice choice = choice_among(allocation, candidates);
    if (choice.clean > best.clean || best.clean == 0) best = std::move(choice);
    if (best.clean >= 3 * kNoiseProbes / 4 || width >= widest) break;
  }
  const size_t kept = std::clamp(best.clean, kFewestClean, kNoiseProbes);
  for (size_t i = 0; i < std::min(kept, best.probes.size()); ++i) {
    const auto [rank, patch, index] = best.probes[i];
    best.patches[patch].add_probe(index, out.sums);
    const auto unclean = best.patches[patch].mixed ? NoiseProbes::kMixed : NoiseProbes::kLeaky;
    out.labels.push_back({region, rank < 0 ? NoiseProbes::kClean : unclean});
  }
  for (const Candidate& candidate : candidates_of(clusters, kUnderDataWidth, true)) {
    const Patch patch = patch_of(allocation, candidate, Purpose::noise);
    const std::vector<float>& leaks = patch.shapes->leaks;
    for (size_t i = 0; i == 0 || (i < leaks.size() && leaks[i] < kSnapshotLeak); ++i) {
      patch.add_probe(i, out.sums);
      out.labels.push_back({region, NoiseProbes::kUnderData, patch.layers});
    }
  }
}

}  // namespace

void Patch::add_probe(int index, SparseMap& sums) const {
  const size_t first = sums.places.size(), size = places.size();
  sums.places.insert(sums.places.end(), places.begin(), places.end());
  sums.weights.resize(first + size);
  const Complex* const weights = &shapes->weights[index * size];
  for (size_t n = 0; n < size; ++n) sums.weights[first + n] = weights[n] * undo[n];
  sums.starts.push_back(first + size);
}

NoiseProbes noise_probes(const Allocation& allocation) {
  const std::vector<uint8_t> data_counts = allocation.data_counts();
  std::vector<std::vector<Cluster>> clusters(allocation.regions);
  for (const Band& band : allocation.bands)
    add_clusters(allocation, band, data_counts, clusters[band.region]);
  NoiseProbes probes;
  for (int region = 0; region < allocation.regions; ++region)
    add_region(allocation, region, clusters[region], probes);
  return probes;
}

std::vector<Patch> interference_patches(const Allocation& allocation,
                                        const std::vector<uint8_t>& data_counts, int wanted) {
  const Layout& frame = *allocation.frame;
  std::vector<std::pair<const Band*, int>> rows;  // a band and a symbol with room for probes
  int free = 0;
  for (const Band& band : allocation.bands) {
    for (int t = 0; t < band.layout->symbols; ++t) {
      const uint8_t* row = &data_counts[(band.first_symbol + t) * frame.subcarriers + band.first];
      const int count = std::count(row, row + band.layout->subcarriers, 0);
      if (count) rows.emplace_back(&band, t);
      free += count;
    }
  }
  // A long frame gives only some of its symbols.
  const size_t step = allocation.bands.size() > 1 ? 1 : std::max(1, free / (4 * wanted));
  std::vector<Patch> patches;
  for (size_t row = 0; row < rows.size(); row += step) {
    const auto [band, t] = rows[row];
    const std::vector<uint64_t> senders =
        senders_in(allocation, *band, t, data_counts, Purpose::interference);
    std::vector<std::pair<uint64_t, std::vector<int>>> alike;
    for (int k = 0, width = senders.size(); k < width; ++k) {
      const bool usable = frame.smooth ? !(senders[k] & kData) : senders[k] == 0;
      if (!usable) continue;
      const auto same = [&](const auto& own) { return own.first == senders[k]; };
      auto own = std::find_if(alike.begin(), alike.end(), same);
      if (own == alike.end()) own = alike.insert(own, {senders[k], {}});
      own->second.push_back(t * width + k);
    }
    for (const auto& [_, all] : alike) {
      const int size = all.size();
      const int pieces = std::max<int>(1, std::nearbyint(double(size) / kSnapshotElements));
      for (int piece = 0, first = 0, count; piece < pieces; ++piece, first += count) {
        count = size / pieces + (piece < size % pieces);
        const Candidate candidate{band, {&all[first], &all[first] + count}};
        Patch patch = patch_of(allocation, candidate, Purpose::interference);
        if (!patch.mixed) patches.push_back(std::move(patch));
      }
    }
  }
  return patches;
}

}  // namespace gr::mamimo
