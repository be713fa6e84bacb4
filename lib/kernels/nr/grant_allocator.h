// The allocations of a cell's slots, from its schedule.
#pragma once

#include "kernels/nr/schedule.h"
#include "kernels/stages/allocation.h"

namespace gr::mamimo {

class GrantAllocator final : public Allocator {
 public:
  // first_lanes: [user], the lane of each RNTI's first layer. If it is empty, a slot's layers take
  // the lanes in their order.
  GrantAllocator(LayoutPtr frame, std::shared_ptr<const NrTables> tables,
                 std::shared_ptr<Schedule> schedule, std::vector<int> first_lanes)
      : Allocator(frame), tables_(tables), schedule_(schedule), first_lanes_(first_lanes) {}

  bool constant() const override { return false; }
  bool pending(int64_t count) override { return schedule_->pending(count); }
  Grants grants_in(int64_t count) override { return schedule_->grants_in(count); }
  Grants take(int64_t count) override;
  AllocationPtr allocate(int64_t count, Grants grants) const override;

 private:
  const std::shared_ptr<const NrTables> tables_;
  const std::shared_ptr<Schedule> schedule_;
  const std::vector<int> first_lanes_;
};

}  // namespace gr::mamimo
