#include "kernels/chain/harq.h"

#include <utility>

namespace gr::mamimo {

constexpr size_t kMostProcesses = 4096;

HarqLink HarqTable::admit(const Grant& grant) {
  if (std::exchange(slot_, grant.slot) > grant.slot) clear();
  HarqLink link;
  const Key key(grant.rnti, grant.harq);
  if (const auto found = index_.find(key); found != index_.end()) {
    const Entry& last = *found->second;
    if (!grant.new_data && last.block == grant.block && last.payload_bits == grant.payload_bits) {
      link.earlier = last.state;
    }
    forget(found->second);
  }
  const size_t bytes =
      size_t{2} * grant.code_blocks * grant.lifting * (grant.base_graph == 1 ? 68 : 52);
  while (!entries_.empty() && (bytes_ + bytes > most_bytes_ || entries_.size() >= kMostProcesses)) {
    forget(entries_.begin());
  }
  entries_.push_back({key, grant.block, grant.payload_bits, bytes, link.result.get_future()});
  index_[key] = std::prev(entries_.end()), bytes_ += bytes;
  return link;
}

std::vector<HarqLink> HarqTable::admit(const Grants& grants) {
  std::vector<HarqLink> links;
  for (const Grant& grant : grants) links.push_back(admit(grant));
  return links;
}

void HarqTable::clear() {
  entries_.clear(), index_.clear(), bytes_ = 0;
}

void HarqTable::forget(std::list<Entry>::iterator entry) {
  bytes_ -= entry->bytes;
  index_.erase(entry->key);
  entries_.erase(entry);
}

}  // namespace gr::mamimo
