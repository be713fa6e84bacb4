#include "kernels/chain/rejection/rejector.h"

#include "kernels/core/energies.h"

namespace gr::mamimo {

constexpr float kProbeLeak = 0.005f, kAgain = 4, kLoudSymbol = 2;
constexpr int kMostSnapshots = 256;
constexpr size_t kMostTones = 8;
constexpr int kSpareAntennas = 8;  // for each direction; nulling it then costs a user about 0.5 dB

struct Rejector::Frame {
  const Rows* grid;  // `out` from the first change on
  Rows& out;
  int slot;
  const Samples* samples = nullptr;
  int start = 0;
  const Impairments* impairments = nullptr;
  std::vector<Tone> tones = {};
  int rounds = 0;
  InterferenceSeen seen = {};

  int antennas() const { return grid->antennas(); }
  Rows& changed() {
    if (grid != &out) out = *grid, grid = &out;
    return out;
  }
};

Rejector::Rejector(std::shared_ptr<Demodulator> demodulator, int antennas, std::vector<Patch> given,
                   std::shared_ptr<InterferenceLog> log)
    : Demodulator(demodulator->shared_layout()),
      demodulator_(demodulator),
      antennas_(antennas),
      given_(std::move(given)),
      log_(log),
      canceller_(demodulator, plan_),
      prefixes_(layout(), plan_) {}

void Rejector::expect(const Allocation& allocation) {
  sequence_ = allocation.sequence;
  if (allocation.shape == shape_ && !shape_.empty()) return;
  plan_ = plans_.at(allocation, [&] { return rejection_plan(allocation, antennas_, given_); });
  shape_ = allocation.shape;
  kept_ = false;
}

void Rejector::run(const Samples& samples, int slot, Rows& grid) {
  demodulator_->run(samples, slot, grid);
  Frame frame{&grid, grid, slot, &samples};
  clean(frame);
}

bool Rejector::run_impaired(const Samples& samples, int start, int slot, const Impairments& found,
                            Rows& grid) {
  if (!demodulator_->run_impaired(samples, start, slot, found, grid)) return false;
  Frame frame{&grid, grid, slot, &samples, start, &found};
  clean(frame);
  return true;
}

bool Rejector::run_on_grid(const Rows& grid, int slot, Rows& out) {
  Frame frame{&grid, out, slot};
  clean(frame);
  return frame.grid == &out;
}

const Rows* Rejector::unwhitened(const Rows& grid) const {
  if (!kept_ || grid.count() != unwhitened_.count() || grid.antennas() != antennas_) return nullptr;
  const float* const row = grid.view()[plan_.reference[0]];
  return std::equal(row, row + antennas_, reference_.view()[0]) ? &unwhitened_ : nullptr;
}

void Rejector::clean(Frame& frame) {
  kept_ = false;
  while (frame.tones.size() < kMostTones) {
    std::optional<Tone> tone = canceller_.find(*frame.grid, frame.slot);
    if (!tone) break;
    canceller_.subtract(frame.changed());
    frame.tones.push_back(std::move(*tone));
  }
  copy_places(*frame.grid, plan_.reference, reference_);
  for (const Tone& tone : frame.tones) {
    double power = 0, rest = inner_product(reference_.view(), reference_.view()).real();
    for (const Complex& amplitude : tone.amplitudes) power += std::norm(amplitude);
    rest *= double(layout().subcarriers) / layout().fft_size / reference_.count();
    frame.seen.add_tone(tone.subcarrier, tone.cycles, power / (rest + 1e-30));
  }
  if (frame.antennas() > 1) {
    if (plan_.enough_probes) from_probes(frame);
    from_prefixes(frame);
    if (!plan_.enough_probes) from_probes(frame);
    from_loud_symbols(frame);
  }
  if (log_) log_->add(frame.seen);
}

void Rejector::whiten(Frame& frame, const Snapshots& snapshots) {
  const int band = layout().subcarriers;
  Whitening& whitening = rounds_[frame.rounds];
  if (!whitening.learn(snapshots, frame.antennas(), band, frame.rounds ? kAgain : 1)) return;
  if (log_) frame.seen.add(whitening, snapshots, band);
  if (!kept_ &&
      (whitening.doubtful() || kSpareAntennas * whitening.foreign_directions() > antennas_)) {
    unwhitened_ = *frame.grid;
    kept_ = true;
  }
  Rows& grid = frame.changed();
  for (int t : plan_.sent_symbols) whitening.apply(grid.slice(t * band, band));
  copy_places(grid, plan_.reference, reference_);
  ++frame.rounds;
}

void Rejector::from_probes(Frame& frame) {
  if (plan_.probes.rows() == 0) return;
  const auto summed = [&](const SparseMap& sums) {
    rows_.resize(sums.rows(), frame.antennas());
    combine(sums, 0, Planes::symbols_with(*frame.grid, sums.places),
            sequence_.empty() ? layout().scrambling_in(frame.slot) : sequence_.data(),
            rows_.view());
    return Snapshots{rows_.view(), plan_.probe_at.data(), reference_.view(), kProbeLeak, 6};
  };
  if (stands_out(summed(plan_.tested), frame.antennas())) whiten(frame, summed(plan_.probes));
}

void Rejector::from_prefixes(Frame& frame) {
  if (!frame.samples || plan_.stretch == 0) return;
  const FrameSamples own{*frame.samples, frame.start, frame.slot, frame.impairments, frame.tones};
  const std::optional<Snapshots> found = plan_.enough_probes
                                             ? prefixes_.bursts(own, reference_.count())
                                             : prefixes_.steady(own, reference_.view());
  if (!found) return;
  for (int i = 0; i < frame.rounds; ++i) rounds_[i].apply(prefixes_.spectra(), found->at);
  whiten(frame, *found);
}

void Rejector::from_loud_symbols(Frame& frame) {
  const std::vector<int>& used = plan_.subcarriers;
  const int band = layout().subcarriers, width = used.size();
  const int glance = std::min(width, kSnapshotGroup);
  const std::vector<int>& full = plan_.full_symbols;
  std::vector<float> power(full.size());
  for (size_t i = 0; i < full.size(); ++i) {
    for (int k = 0; k < glance; ++k)
      power[i] += energy_at(*frame.grid, full[i] * band + used[evenly(k, width, glance)]);
  }
  std::vector<int> loud, calm;
  split_by_power(power, kLoudSymbol, loud, calm);
  if (loud.empty()) return;
  const int rows = loud.size() * width, others = calm.size() * glance;
  places_.clear(), at_.clear();
  for (int i = 0; i < std::min(rows, kMostSnapshots); ++i) {
    const int chosen = evenly(i, rows, kMostSnapshots), k = used[chosen / loud.size()];
    places_.push_back(full[loud[chosen % loud.size()]] * band + k), at_.push_back(k);
  }
  copy_places(*frame.grid, places_, rows_);
  places_.clear();
  for (int i = 0, most = plan_.reference.size(); i < std::min(others, most); ++i) {
    const int chosen = evenly(i, others, most);
    places_.push_back(full[calm[chosen / glance]] * band +
                      used[evenly(chosen % glance, width, glance)]);
  }
  copy_places(*frame.grid, places_, calm_);
  whiten(frame, {rows_.view(), at_.data(), calm_.view(), 3, float(band)});
}

}  // namespace gr::mamimo
