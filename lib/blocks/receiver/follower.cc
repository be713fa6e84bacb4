#include "blocks/receiver/follower.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <thread>

#include "blocks/frames.h"

namespace gr::mamimo {

Follower::Follower(std::unique_ptr<Marks> marks, std::shared_ptr<AntennaMonitor> monitor,
                   double sample_rate)
    : kernel_(std::make_unique<Synchronizer>(std::move(marks))),
      monitor_(std::move(monitor)),
      rate_(sample_rate),
      gap_finder_(sample_rate),
      status_(kernel_->status()) {}

void Follower::start(block& owner) {
  position_ += seen_ - item_;
  if (seen_ > 0) kernel_->restart(position_);
  item_ = seen_ = owner.nitems_read(0), needs_ = item_ + 1;
  breaks_.clear(), gap_finder_.forget();
}

int Follower::required(block& owner) const {
  if (!breaks_.empty() || owner.detail()->input(0)->done()) return 1;
  return needs_ - owner.nitems_read(0);
}

std::optional<Sighting> Follower::next(block& owner, const Samples& input, Leeway leeway) {
  take_in(owner, input);
  const uint64_t read = owner.nitems_read(0);
  const auto up_to = [&](uint64_t end, bool ended) {
    return Stretch{slice(input, item_ - read, end - item_), position_, ended};
  };
  for (; !breaks_.empty(); breaks_.pop_front()) {
    if (auto sighting = look(up_to(breaks_.front().item, true))) return sighting;
    if (kernel_->waits()) return {};
    position_ += breaks_.front().missing.value_or(0);
    if (!breaks_.front().missing) kernel_->restart(position_);
  }
  const auto reader = owner.detail()->input(0);
  const bool ended = reader->done() && reader->items_available() == input.count;
  if (seen_ < (ended ? item_ + 1 : needs_)) return {};
  const uint64_t end =
      leeway.most_behind && !ended && !kernel_->status().locked ? keep_up(leeway) : seen_;
  return look(up_to(end, ended));
}

// A search may be slower than real time. It then passes over the oldest samples, since an overflow
// would take the newest, in which the signal begins. Returns the end of what to search next.
uint64_t Follower::keep_up(Leeway leeway) {
  const int64_t needed = kernel_->most_needed(), most = leeway.most_behind / 2;
  const int64_t spare = seen_ - item_ - needed;
  if (spare > 0 && spare + leeway.on_the_way > most) {
    const int64_t passed = std::min(spare, spare + leeway.on_the_way - most / 2);
    item_ += passed, position_ += passed;
    const std::lock_guard lock(mutex_);
    gaps_.samples_passed += passed;
  }
  return std::min(seen_, std::max(needs_, item_ + needed + most / 8));
}

// Looks once at each item that is new.
void Follower::take_in(block& owner, const Samples& input) {
  const uint64_t read = owner.nitems_read(0), end = read + input.count;
  if (seen_ >= end) return;
  std::vector<gr::tag_t> tags;
  owner.get_tags_in_range(tags, 0, seen_, end);
  size_t known = breaks_.size();
  gap_finder_.find(tags, breaks_);
  monitor_->observe(slice(input, seen_ - read, end - seen_));
  const std::lock_guard lock(mutex_);
  for (; known < breaks_.size(); ++known) {
    if (breaks_[known].missing) ++gaps_.gaps, gaps_.samples += *breaks_[known].missing;
  }
  gaps_.samples_read += end - seen_;
  seen_ = end;
}

// Moves on to what the kernel keeps of the stretch: nothing, once it has ended and holds no frame.
std::optional<Sighting> Follower::look(const Stretch& stretch) {
  std::optional<Sighting> sighting;
  if (std::optional<FoundFrame> frame = kernel_->run(stretch)) {
    const int count = stretch.between(position_, kernel_->needs()).count;
    sighting = Sighting{std::move(*frame), item_, count, position_};
  }
  if (kernel_->waits()) std::this_thread::sleep_for(kGrantPoll);
  const bool used_up = stretch.ended && !sighting && !kernel_->waits();
  const int64_t kept = std::clamp(used_up ? INT64_MAX : kernel_->keeps(), position_, stretch.end());
  item_ += kept - position_, position_ = kept;
  needs_ = item_ + (sighting || used_up ? 1 : std::max<int64_t>(1, kernel_->needs() - kept));
  const std::lock_guard lock(mutex_);
  status_ = kernel_->status();
  return sighting;
}

SyncStatus Follower::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

GapTotals Follower::gaps() const {
  const std::lock_guard lock(mutex_);
  return gaps_;
}

}  // namespace gr::mamimo
