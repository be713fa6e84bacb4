// What the Chain does while a block fails: MICED's loop, and learning the interference again.
#include "kernels/chain/chain.h"

namespace gr::mamimo {
namespace {

// A block is given up if it is beyond the capacity at so many times its SNR without other users.
constexpr float kHopeMargin = 2;
// Such a block's user is silent if its SINR is below this too.
constexpr float kSilentDb = -12;
// Earlier transmissions may hold all but this share of what a block needs.
constexpr float kLeastHarqShare = 0.05f;

const Beliefs& part_for(const Allocation& allocation, const Band& band,
                        const std::vector<Beliefs>& by_assignment, Beliefs& scratch) {
  if (band.assignment >= 0) return by_assignment[band.assignment];
  scratch.mean.assign(band.layout->pilots.size(), 0);
  scratch.variance.assign(band.layout->pilots.size(), 0);
  for_each_row(allocation, band, 1, [&](size_t to, size_t from, const Layer& layer) {
    const Beliefs& own = by_assignment[layer.assignment];
    std::copy_n(&own.mean[from], band.layout->subcarriers, &scratch.mean[to]);
    std::copy_n(&own.variance[from], band.layout->subcarriers, &scratch.variance[to]);
  });
  return scratch;
}

}  // namespace

// Gives the failed blocks another `pass`, which decodes. Only a block that passes changes anything.
template <class Pass>
void Chain::try_instead(const Allocation& allocation, Pass pass) {
  const std::vector<TransportBlock> before = blocks_;
  std::vector<Progress> progress = progress_;
  std::vector<Symbols> in_bands = std::move(band_symbols_);
  const int iterations = iterations_used_;
  symbols_.swap(kept_symbols_);
  pass();
  symbols_.swap(kept_symbols_), band_symbols_ = std::move(in_bands);
  iterations_used_ = iterations;
  for (size_t i = 0; i < allocation.transmissions.size(); ++i) {
    if (blocks_[i].crc != true) blocks_[i] = before[i], progress_[i] = std::move(progress[i]);
    blocks_[i].recovered = before[i].recovered;
  }
}

// An equalizer can be misled, so a block that fails is also tried as the linear receiver would.
void Chain::fall_back(const Rows& grid, const Allocation& allocation) {
  const auto failed = [](const TransportBlock& block) { return block.crc == false; };
  if (!stages_.equalizer || !stages_.equalizer->has_plain_form() ||
      std::none_of(blocks_.begin(), blocks_.end(), failed) || out_of_time())
    return;
  try_instead(allocation, [&] {
    first_pass(grid, allocation, true);
    decode_all(allocation, Step::pilots);
  });
}

// Whitening and the antennas' weights are right against noise from elsewhere. A user's own
// distortion can pass for that, and maximum ratio suffers most from the other users, whom they
// ignore.
void Chain::try_unweighted(const Rows& grid, const Allocation& allocation) {
  const auto worth_a_try = [&] {
    const auto heard = [](const TransportBlock& b) {
      return b.crc == false && b.sinr_db > kSilentDb;
    };
    return std::any_of(blocks_.begin(), blocks_.end(), heard) && !out_of_time();
  };
  const Rows* const raw = stages_.rejector ? stages_.rejector->unwhitened(grid) : nullptr;
  const auto weighted = [](const Estimate& own) {
    const auto& weights = own.antenna_weights;
    return std::any_of(weights.begin(), weights.end(), [](float w) { return w != 0 && w != 1; });
  };
  const bool weighs = std::any_of(estimates_.begin(), estimates_.end(), weighted);
  if (!(raw || weighs) || !worth_a_try()) return;
  std::optional<std::vector<Estimate>> shown = shown_estimates(allocation);
  const auto pass = [&] {
    first_pass(raw ? *raw : grid, allocation);
    if (!decode_all(allocation, Step::pilots) && aided_) iterate(raw ? *raw : grid, allocation);
  };
  if (raw && stages_.estimator) estimate(*raw, allocation);
  if (raw) try_instead(allocation, pass);
  if (std::any_of(estimates_.begin(), estimates_.end(), weighted) && worth_a_try()) {
    for (Estimate& own : estimates_) {
      for (float& weight : own.antenna_weights) weight = weight > 0;
    }
    try_instead(allocation, pass);
  }
  if (stages_.equalizer) {
    shown_ = std::move(shown);
  } else {
    estimates_ = std::move(*shown);
  }
}

// The cheapest step comes first, and each goes on while it gains. The paper's loop only refines.
// Taking the echo out magnifies a wrong channel's errors, so that waits until the channel is right.
void Chain::iterate(const Rows& grid, const Allocation& allocation) {
  beliefs_.resize(std::max(beliefs_.size(), allocation.assignments.size()));
  priors_.resize(beliefs_.size());
  std::vector<float> first;
  for (const TransportBlock& block : blocks_) first.push_back(block.sinr_db);
  if (propagates_) {
    judge_hope(allocation);
    repeat(grid, allocation, Step::cancel, {1, 0.1f});
  }
  repeat(grid, allocation, Step::refine, {2, 0.05f});
  if (propagates_) repeat(grid, allocation, Step::both, {1, 0.05f});
  // A weak user's estimate can fade away in the rounds, which must not make it look silent.
  for (size_t i = 0; propagates_ && i < first.size(); ++i) {
    if (blocks_[i].crc == false) blocks_[i].sinr_db = std::max(blocks_[i].sinr_db, first[i]);
  }
}

void Chain::repeat(const Rows& grid, const Allocation& allocation, Step step, Patience patience) {
  std::vector<float> best(blocks_.size());
  for (size_t i = 0; i < best.size(); ++i) best[i] = blocks_[i].sinr_db, progress_[i].stale = true;
  std::vector<bool> open(best.size());
  for (int round = 0, idle = 0; round < stages_.iterations && idle < patience.rounds; ++round) {
    for (size_t i = 0; i < best.size(); ++i) open[i] = hopeful(i);
    if (feed_back(grid, allocation, step)) return;
    idle += propagates_;
    for (size_t i = 0; i < best.size(); ++i) {
      if (open[i] && (!hopeful(i) || blocks_[i].sinr_db > best[i] + patience.gain_db)) idle = 0;
      best[i] = std::max(best[i], blocks_[i].sinr_db);
    }
  }
}

void Chain::judge_hope(const Allocation& allocation) {
  std::vector<float> snrs(blocks_.size());
  for (const Band& band : allocation.bands) {
    for (size_t user = 0; user < band.layers.size(); ++user) {
      const int index = allocation.layers[band.layers[user]].transmission;
      if (blocks_[index].crc == false)
        snrs[index] = std::max(snrs[index], aided_->snr_alone(band, user));
    }
  }
  for (size_t i = 0; i < blocks_.size(); ++i) {
    const Transport& own = *allocation.transmissions[i].transport;
    const float rate = (progress_[i].earlier ? kLeastHarqShare : 1) * own.payload_bits / own.places;
    progress_[i].hopeless = blocks_[i].crc == false && std::log2(1 + kHopeMargin * snrs[i]) < rate;
  }
}

// One round. Only the bands that hold a hopeful block are equalized again. Returns whether none is
// left, or no time.
bool Chain::feed_back(const Rows& grid, const Allocation& allocation, Step step) {
  std::vector<bool> wanted(allocation.assignments.size());
  for (size_t i = 0; i < blocks_.size(); ++i) {
    if (hopeful(i)) wanted[allocation.transmissions[i].assignment] = true;
  }
  if (std::count(wanted.begin(), wanted.end(), true) == 0 || out_of_time()) return true;
  ++iterations_used_;
  for (const Band& band : allocation.bands) {
    const auto matters = [&](int layer) { return wanted[allocation.layers[layer].assignment]; };
    if (std::none_of(band.layers.begin(), band.layers.end(), matters)) continue;
    for (int layer : band.layers) {
      const int index = allocation.layers[layer].transmission;
      if (progress_[index].stale) believe(allocation, index, step);
    }
    const Beliefs& priors = part_for(allocation, band, priors_, band_priors_);
    if (step == Step::cancel) {
      aided_->cancel(grid, band, priors, symbols_of(band));
    } else {
      aided_->refine(grid_for(allocation, band, grid), band,
                     part_for(allocation, band, beliefs_, band_beliefs_), priors, symbols_of(band));
    }
  }
  for (const Band& band : allocation.bands) gather(allocation, band, wanted);
  for (const Band& own : allocation.assignments) {
    if (wanted[own.index]) finish_symbols(allocation, own, 0);
  }
  return decode_all(allocation, step);
}

// Maps what the step needs of a transmission: its priors, and to refine the channel its beliefs.
void Chain::believe(const Allocation& allocation, int index, Step step) {
  const Transmission& sent = allocation.transmissions[index];
  const Transport& transport = *sent.transport;
  const Band& home = allocation.assignments[sent.assignment];
  Progress& own = progress_[index];
  const auto map = [&](Beliefs& to) {
    to.mean.resize(home.layout->pilots.size());
    to.variance.resize(to.mean.size());
    mapper_.map(home, sent, mean_.data(), variance_.data(), std::nullopt, to);
  };
  const auto read_posterior = [&] {
    for (int i = 0, count = transport.places; i < count; ++i)
      mean_[i] = {posterior_.real[i], posterior_.imag[i]};
    std::copy_n(posterior_.variance.data(), transport.places, variance_.data());
  };
  const bool passed = blocks_[index].crc == true;
  const bool propagates = !passed && !own.hopeless && propagates_;
  own.stale = false;
  mean_.resize(transport.places);
  variance_.assign(transport.places, 0);
  if (passed) {
    encoder_.run(transport, blocks_[index].payload.data(), mean_.data(), sent.version);
  } else if (own.hopeless) {
    mean_.assign(transport.places, 0), variance_.assign(transport.places, 1);
  } else if (propagates) {
    demap(sent);
    find_posterior(transport, decoder_.demapper(), own.added.data(), posterior_);
    if (step != Step::cancel) read_posterior();
  } else {
    soft_symbols(own.beliefs.data(), transport.places, transport.bits_per_symbol, mean_.data(),
                 variance_.data());
  }
  if (step != Step::cancel) map(beliefs_[sent.assignment]);
  if (propagates && step != Step::refine)
    to_prior(transport, decoder_.demapper(), posterior_), read_posterior();
  if (aided_->takes_priors()) map(priors_[sent.assignment]);
}

// Interference that is left makes a user weak, but not absent.
bool Chain::worth_relearning() const {
  for (size_t i = 0; i < blocks_.size(); ++i) {
    const bool silent = progress_[i].hopeless && blocks_[i].sinr_db < kSilentDb;
    if (blocks_[i].crc == false && !silent) return true;
  }
  return false;
}

const Rows* Chain::relearned(const Rows& grid, const Allocation& allocation) {
  if (!stages_.rejector || allocation.bands.empty()) return nullptr;
  stages_.rejector->expect(allocation);
  std::vector<const Symbols*> symbols;
  for (const Band& band : allocation.bands) symbols.push_back(&symbols_of(band));
  const bool found =
      relearning_.run(stages_.rejector->plan(), allocation, grid, symbols, relearned_);
  return found ? &relearned_ : nullptr;
}

}  // namespace gr::mamimo
