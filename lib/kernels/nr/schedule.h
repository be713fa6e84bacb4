// A cell's grants, by slot. frame/nr/schedule.py has checked them. Any thread may call any method.
#pragma once

#include <chrono>
#include <deque>
#include <mutex>
#include <optional>

#include "kernels/stages/grant.h"

namespace gr::mamimo {

class Schedule {
 public:
  virtual ~Schedule() = default;
  virtual Grants grants_in(int64_t slot) = 0;
  // The first slot from this one on that has a grant.
  virtual std::optional<int64_t> next_granted(int64_t slot) = 0;
  // The slots after which it repeats; 0 if it does not.
  virtual int period() const { return 0; }
  // Whether more grants may still come.
  virtual bool live() const { return false; }
  // Whether a receiver should hold this slot back for grants that are on their way.
  virtual bool pending(int64_t /*slot*/) { return false; }
  // The receiver has taken this slot's grants.
  virtual void passed(int64_t /*slot*/) {}
};

// Reads a file of Grant records in the order of their slots, a few at a time.
class StoredSchedule final : public Schedule {
 public:
  // It duplicates the descriptor. `blocks` is the number of transport blocks in one period.
  StoredSchedule(int descriptor, int64_t count, int period, int blocks);
  ~StoredSchedule() override;
  StoredSchedule(const StoredSchedule&) = delete;

  Grants grants_in(int64_t slot) override;
  std::optional<int64_t> next_granted(int64_t slot) override;
  int period() const override { return period_; }

 private:
  const Grant& at(int64_t index);
  int64_t find(int64_t slot);

  const int descriptor_;
  const int64_t count_;
  const int period_, blocks_;
  std::mutex mutex_;
  std::vector<int32_t> page_slots_;  // [page]: the slot of its first grant
  Grants page_;
  int64_t page_number_ = -1;
};

// Holds the grants that have come and whose slots have not. It keeps at most 65536.
class LiveSchedule final : public Schedule {
 public:
  // A slot waits for a later slot's grant until nothing has come for `patience` seconds.
  explicit LiveSchedule(double patience) : patience_(patience) {}

  // Grants come in the order of their slots. Returns false for one that comes too late.
  bool add(const Grant& grant);
  // Says that all grants of the slots before this one have come.
  void complete_before(int64_t slot);
  // The grants that were too late or too many.
  int64_t dropped();

  Grants grants_in(int64_t slot) override;
  std::optional<int64_t> next_granted(int64_t slot) override;
  bool live() const override { return true; }
  bool pending(int64_t slot) override;
  void passed(int64_t slot) override;

 private:
  using Clock = std::chrono::steady_clock;
  std::deque<Grant>::iterator find(int64_t slot);

  const std::chrono::duration<double> patience_;
  std::mutex mutex_;
  std::deque<Grant> grants_;
  int64_t complete_ = 0, taken_ = -1, dropped_ = 0;
  std::optional<Clock::time_point> heard_;
};

}  // namespace gr::mamimo
