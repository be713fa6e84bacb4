// From a grid to symbols. decoding.cc and feedback.cc have the rest of the Chain.
#include "kernels/chain/chain.h"

#include <stdexcept>

#include "kernels/stages/lanes.h"

namespace gr::mamimo {
namespace {

// A pilot estimate over many symbols suffers from the offsets that it is needed to find, so the
// equalizer and the phase tracker may take turns, at most so often.
constexpr int kRepeats = 8;
constexpr int kRetries = 3;  // with the interference learned again

}  // namespace

Chain::Chain(ChainStages stages)
    : stages_(std::move(stages)),
      aided_(dynamic_cast<AidedEqualizer*>(stages_.equalizer.get())),
      propagates_(stages_.propagate && aided_ && aided_->takes_priors()),
      decoder_(stages_.ldpc_iterations) {
  for (const Stage* stage :
       std::initializer_list<const Stage*>{stages_.demodulator.get(), stages_.estimator.get(),
                                           stages_.detector.get(), stages_.equalizer.get()}) {
    if (stage && stage->shared_layout() != allocator().frame()) {
      throw std::invalid_argument(
          "two stages were made for different frames; give them the same one");
    }
  }
  if ((stages_.iterations && !aided_) || (stages_.relearn && !stages_.rejector)) {
    throw std::invalid_argument("the chain lacks a stage that its settings need");
  }
  if (stages_.rejector && allocator().constant()) stages_.rejector->expect(*allocator().at(0));
}

Demodulator& Chain::demodulator(const Allocation& allocation) {
  if (!stages_.rejector || allocation.bands.empty()) return *stages_.demodulator;
  stages_.rejector->expect(allocation);
  return *stages_.rejector;
}

const Rows& Chain::without_interference(const Rows& grid, const Allocation& allocation) {
  if (!stages_.rejector || allocation.bands.empty()) return grid;
  stages_.rejector->expect(allocation);
  return stages_.rejector->run_on_grid(grid, allocation.slot, cleaned_) ? cleaned_ : grid;
}

void Chain::receive(const Rows& grid, const Allocation& allocation, std::vector<HarqLink> links,
                    Deadline deadline) {
  deadline_ = deadline, hurried_ = false;
  const Rows* current = &grid;
  for (int retry = 0; current; ++retry) {
    if (stages_.estimator) estimate(*current, allocation);
    first_pass(*current, allocation);
    // As late as can be, since this may wait for another thread.
    if (retry == 0) open(allocation, links);
    iterations_used_ = 0;
    if (!decode_all(allocation, Step::pilots) && aided_) iterate(*current, allocation);
    log_motion(allocation);
    if (retry == 0) fall_back(grid, allocation);
    const bool again = stages_.relearn && retry < kRetries && worth_relearning() && !out_of_time();
    current = again ? relearned(*current, allocation) : nullptr;
  }
  try_unweighted(grid, allocation);
  close(links);
}

void Chain::estimate(const Rows& grid, const Allocation& allocation) {
  estimates_.resize(allocation.bands.size());
  if (allocation.bands.empty()) return;
  stages_.estimator->survey(grid, allocation);
  for (const Band& band : allocation.bands) {
    const Rows& own = stages_.estimator->reads_bands() ? grid_for(allocation, band, grid) : grid;
    stages_.estimator->run(own, band, estimates_[band.index]);
  }
}

void Chain::detect(const Rows& grid, const Allocation& allocation) {
  first_pass(grid, allocation);
  log_motion(allocation);
}

void Chain::first_pass(const Rows& grid, const Allocation& allocation, bool plain) {
  const size_t count = allocation.assignments.size();
  symbols_.resize(std::max(symbols_.size(), count));
  trackers_.resize(symbols_.size());
  band_symbols_.resize(std::max(band_symbols_.size(), allocation.bands.size()));
  shown_.reset();
  if (count == 0) return;
  Stage& stage = stages_.equalizer ? static_cast<Stage&>(*stages_.equalizer) : *stages_.detector;
  if (!plain) stage.survey(grid, allocation);
  const std::vector<bool> all(count, true);
  for (const Band& band : allocation.bands) {
    const Rows& own = stage.reads_bands() ? grid_for(allocation, band, grid) : grid;
    if (plain) {
      stages_.equalizer->run_plain(own, band, symbols_of(band));
    } else if (stages_.equalizer) {
      stages_.equalizer->run(own, band, symbols_of(band));
    } else {
      stages_.detector->run(own, band, estimates_[band.index], symbols_of(band));
    }
    gather(allocation, band, all);
  }
  for (const Band& own : allocation.assignments) {
    if (stages_.track_phase) trackers_[own.index].start(own.layout);
    finish_symbols(allocation, own, kRepeats);
  }
}

const Rows& Chain::grid_for(const Allocation& allocation, const Band& band, const Rows& grid) {
  return grid_of(allocation, band, grid, band_grid_);
}

Symbols& Chain::symbols_of(const Band& band) {
  return band.assignment >= 0 ? symbols_[band.assignment] : band_symbols_[band.index];
}

// Hands a band's symbols to the assignments that are `wanted`.
void Chain::gather(const Allocation& allocation, const Band& band,
                   const std::vector<bool>& wanted) {
  if (band.assignment >= 0) return;
  for_each_row(allocation, band, kLanes, [&](size_t from, size_t to, const Layer& layer) {
    if (!wanted[layer.assignment]) return;
    Symbols& own = symbols_[layer.assignment];
    own.resize(*allocation.assignments[layer.assignment].layout);
    copy_symbols(band_symbols_[band.index], from, own, to, band.layout->subcarriers);
  });
}

// Undoes transform precoding, takes each layer's phase out, and doubts what has been hit.
void Chain::finish_symbols(const Allocation& allocation, const Band& assignment, int repeats) {
  const Layout& layout = *assignment.layout;
  Symbols& symbols = symbols_[assignment.index];
  for (int user = 0; user < layout.users; ++user) {
    if (layout.transports[user].precoded) mapper_.despread(layout, user, symbols);
  }
  if (!stages_.track_phase) return;
  PhaseTracker& tracker = trackers_[assignment.index];
  while (tracker.measure(symbols)) {
    if (aided_) turn_channels(allocation, assignment);
    if (aided_ && repeats-- > 0 && aided_->run_turned(symbols)) continue;
    tracker.turn_back(symbols);
    break;
  }
  tracker.doubt(symbols);
}

// Tells the equalizer what the tracker of an assignment has just found.
void Chain::turn_channels(const Allocation& allocation, const Band& assignment) {
  const int length = assignment.layout->symbols;
  for (const Band& band : allocation.bands) {
    std::vector<Complex> turns;
    for (int user = 0; user < band.layout->users; ++user) {
      const Layer& layer = allocation.layers[band.layers[user]];
      if (layer.assignment != assignment.index) continue;
      turns.resize(band.layout->users * band.layout->symbols, 1);
      std::copy_n(
          &trackers_[assignment.index].turns()[layer.user * length], length,
          &turns[user * band.layout->symbols + assignment.first_symbol - band.first_symbol]);
    }
    if (!turns.empty()) aided_->turn(band, turns);
  }
}

void Chain::log_motion(const Allocation& allocation) {
  if (!stages_.track_phase || !stages_.motion) return;
  for (const Layer& layer : allocation.layers) {
    stages_.motion->add(allocation.transmissions[layer.transmission].user,
                        trackers_[layer.assignment].motion(layer.user));
  }
}

std::optional<std::vector<Estimate>> Chain::shown_estimates(const Allocation& allocation) const {
  if (!stages_.equalizer) return estimates_;
  if (shown_) return shown_;
  std::vector<Estimate> shown;
  for (const Band& band : allocation.bands) {
    std::optional<Estimate> own = stages_.equalizer->estimate(band);
    if (!own) return std::nullopt;
    shown.push_back(std::move(*own));
  }
  return shown;
}

std::map<std::string, double> Chain::measures(const Allocation& allocation) const {
  std::map<std::string, double> all;
  if (stages_.estimator) all.merge(stages_.estimator->measures());
  if (stages_.detector) all.merge(stages_.detector->measures());
  if (stages_.equalizer) all.merge(stages_.equalizer->measures());
  if (!aided_) return all;
  // The MICED paper's (33), as the mean over the users, in bits for each resource element.
  double bits = 0;
  for (size_t i = 0; i < progress_.size(); ++i) {
    const float share = blocks_[i].crc == true ? 1 : bit_information(progress_[i].beliefs);
    bits += share * allocation.transmissions[i].transport->payload_bits;
  }
  all["decoder_se"] = bits / std::max<size_t>(1, progress_.size()) / frame().places();
  all["iterations_used"] = iterations_used_;
  return all;
}

}  // namespace gr::mamimo
