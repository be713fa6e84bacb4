#include "kernels/nr/schedule.h"

#include <unistd.h>

#include <algorithm>
#include <stdexcept>

namespace gr::mamimo {

constexpr int64_t kPage = 64;  // grants
constexpr size_t kMostWaiting = 1 << 16;
constexpr int64_t kSlotsKept = 4096;  // behind the receiver, for the dashboard

StoredSchedule::StoredSchedule(int descriptor, int64_t count, int period, int blocks)
    : descriptor_(dup(descriptor)), count_(count), period_(period), blocks_(blocks) {
  for (int64_t index = 0; index < count; index += kPage) page_slots_.push_back(at(index).slot);
}

StoredSchedule::~StoredSchedule() {
  close(descriptor_);
}

const Grant& StoredSchedule::at(int64_t index) {
  if (const int64_t number = index / kPage; number != page_number_) {
    page_.resize(std::min(kPage, count_ - number * kPage));
    const ssize_t bytes = page_.size() * sizeof(Grant);
    if (pread(descriptor_, page_.data(), bytes, number * kPage * sizeof(Grant)) != bytes) {
      throw std::runtime_error("the schedule's temporary file cannot be read; check TMPDIR");
    }
    page_number_ = number;
  }
  return page_[index % kPage];
}

// The index of the first grant from this slot of the file on.
int64_t StoredSchedule::find(int64_t slot) {
  const auto later = std::lower_bound(page_slots_.begin(), page_slots_.end(), slot);
  int64_t index = std::max<int64_t>(0, later - page_slots_.begin() - 1) * kPage;
  while (index < count_ && at(index).slot < slot) ++index;
  return index;
}

Grants StoredSchedule::grants_in(int64_t slot) {
  const std::lock_guard lock(mutex_);
  const int64_t cycle = period_ ? slot / period_ : 0, own = slot - cycle * period_;
  Grants found;
  for (int64_t index = find(own); index < count_ && at(index).slot == own; ++index) {
    Grant& grant = found.emplace_back(at(index));
    grant.slot = slot & INT32_MAX;
    grant.block = (grant.block + cycle * blocks_) & INT32_MAX;
  }
  return found;
}

std::optional<int64_t> StoredSchedule::next_granted(int64_t slot) {
  const std::lock_guard lock(mutex_);
  slot = std::max<int64_t>(slot, 0);
  const int64_t origin = period_ ? slot - slot % period_ : 0, index = find(slot - origin);
  if (index < count_) return origin + at(index).slot;
  if (period_ && count_) return origin + period_ + page_slots_[0];
  return std::nullopt;
}

bool LiveSchedule::add(const Grant& grant) {
  const std::lock_guard lock(mutex_);
  heard_ = Clock::now(), complete_ = std::max<int64_t>(complete_, grant.slot);
  if (grant.slot <= taken_) return ++dropped_, false;
  grants_.push_back(grant);
  if (grants_.size() > kMostWaiting) dropped_ += grants_.front().slot > taken_, grants_.pop_front();
  return true;
}

void LiveSchedule::complete_before(int64_t slot) {
  const std::lock_guard lock(mutex_);
  heard_ = Clock::now(), complete_ = std::max(complete_, slot);
}

int64_t LiveSchedule::dropped() {
  const std::lock_guard lock(mutex_);
  return dropped_;
}

std::deque<Grant>::iterator LiveSchedule::find(int64_t slot) {
  return std::partition_point(grants_.begin(), grants_.end(),
                              [=](const Grant& grant) { return grant.slot < slot; });
}

Grants LiveSchedule::grants_in(int64_t slot) {
  const std::lock_guard lock(mutex_);
  return {find(slot), find(slot + 1)};
}

std::optional<int64_t> LiveSchedule::next_granted(int64_t slot) {
  const std::lock_guard lock(mutex_);
  const auto found = find(slot);
  return found == grants_.end() ? std::nullopt : std::optional<int64_t>(found->slot);
}

bool LiveSchedule::pending(int64_t slot) {
  const std::lock_guard lock(mutex_);
  if (!heard_) heard_ = Clock::now();
  return slot >= complete_ && Clock::now() - *heard_ < patience_;
}

void LiveSchedule::passed(int64_t slot) {
  const std::lock_guard lock(mutex_);
  grants_.erase(grants_.begin(), find(slot - kSlotsKept));
  taken_ = slot;
}

}  // namespace gr::mamimo
