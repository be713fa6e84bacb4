#include "kernels/receivers/miced/miced.h"

namespace gr::mamimo {

constexpr int kRepeats = 8;

Miced::Miced(std::shared_ptr<AidedEqualizer> equalizer, int iterations, int ldpc_iterations)
    : GridReceiver(equalizer->shared_layout()),
      equalizer_(equalizer),
      iterations_(iterations),
      decoder_(ldpc_iterations),
      beliefs_{std::vector<Complex>(layout().pilots.size()),
               std::vector<float>(layout().pilots.size())} {
  for (const Transport& own : layout().transports)
    llrs_.emplace_back(own.places * own.bits_per_symbol);
}

void Miced::run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) {
  const int users = layout().users;
  blocks.assign(users, {});
  information_.assign(users, 1);
  equalizer_->run(grid, slot, symbols_);
  track(kRepeats);
  for (used_ = 0;; ++used_) {
    std::vector<int> decoded;
    bool finished = true;
    for (int user = 0; user < users; ++user) {
      TransportBlock& block = blocks[user];
      if (block.crc == true) continue;
      const std::vector<uint8_t> before = std::move(block.payload);
      decoder_.run(layout().transports[user], symbols_, user, block, llrs_[user].data());
      finished &= block.crc.value_or(block.payload == before);
      decoded.push_back(user);
    }
    finished |= used_ == iterations_;
    for (int user : decoded) {
      information_[user] = 1;
      if (!finished || blocks[user].crc != true) believe(user, slot, blocks[user]);
    }
    if (finished) break;
    equalizer_->refine(grid, beliefs_, symbols_);
    track(0);
  }
  if (tracker_) tracker_->finish();
}

// A pilot estimate over many symbols suffers from the offsets that it is needed to find, so the two
// take turns.
void Miced::track(int repeats) {
  if (!tracker_) return;
  while (tracker_->measure(symbols_)) {
    equalizer_->turn(tracker_->turns());
    if (repeats-- > 0 && equalizer_->run_turned(symbols_)) continue;
    tracker_->turn_back(symbols_);
    break;
  }
  tracker_->doubt(symbols_);
}

void Miced::believe(int user, int slot, const TransportBlock& block) {
  const Layout& frame = layout();
  const Transport& own = frame.transports[user];
  mean_.resize(own.places);
  variance_.assign(own.places, 0);
  if (block.crc == true) {
    encoder_.run(own, block.payload.data(), mean_.data());
  } else {
    information_[user] = soft_symbols(llrs_[user].data(), own.places, own.bits_per_symbol,
                                      mean_.data(), variance_.data());
  }
  const Complex* scrambling = frame.scrambling_in(slot);
  for (int place = 0, next = 0, places = frame.places(); place < places; ++place) {
    const int at = user * places + place;
    const float gain = frame.data_gain[at];
    beliefs_.mean[at] = frame.pilots[at] * scrambling[place] + (gain > 0 ? gain * mean_[next] : 0);
    beliefs_.variance[at] = gain > 0 ? gain * gain * variance_[next++] : 0;
  }
}

}  // namespace gr::mamimo
