#include "blocks/stream_clock.h"

#include <chrono>

namespace gr::mamimo {

const pmt::pmt_t& unix_time_key() {
  static const pmt::pmt_t key = pmt::mp("unix_time");
  return key;
}

double unix_time_now() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

static double time_in(const gr::tag_t& tag) {
  static const pmt::pmt_t rx_time = pmt::mp("rx_time");
  if (tag.key == unix_time_key() && pmt::is_real(tag.value)) return pmt::to_double(tag.value);
  if (tag.key != rx_time) return 0;
  return pmt::to_uint64(pmt::tuple_ref(tag.value, 0)) +
         pmt::to_double(pmt::tuple_ref(tag.value, 1));
}

void StreamClock::take_in(block& owner, int available) {
  const uint64_t read = owner.nitems_read(0), end = read + available;
  // What was never asked for must not pile up.
  if (read > 0) time_at(read - 1);
  if (seen_ >= end) return;
  std::vector<gr::tag_t> tags;
  owner.get_tags_in_range(tags, 0, std::max(seen_, read), end);
  seen_ = end;
  std::deque<Break> breaks;
  gap_finder_.find(tags, breaks);
  for (const gr::tag_t& tag : tags) {
    for (; !breaks.empty() && breaks.front().item <= tag.offset; breaks.pop_front())
      changes_.push_back({breaks.front().item, std::nullopt, breaks.front().missing});
    if (const double time = time_in(tag); is_unix_time(time))
      changes_.push_back({tag.offset, time, 0});
  }
}

std::optional<double> StreamClock::time_at(uint64_t item) {
  for (; !changes_.empty() && changes_.front().item <= item; changes_.pop_front()) {
    const Change& next = changes_.front();
    if (next.time || !next.missing) {
      anchor_ = next;
    } else if (anchor_.time) {
      *anchor_.time += *next.missing / rate_;
    }
  }
  if (!anchor_.time) return {};
  return *anchor_.time + static_cast<int64_t>(item - anchor_.item) / rate_;
}

}  // namespace gr::mamimo
