#include "blocks/gaps.h"

#include <cmath>
#include <utility>

namespace gr::mamimo {
namespace {

constexpr double kLongestGap = 1e13;  // samples

struct GapKeys {
  const pmt::pmt_t time = pmt::mp("rx_time"), missing = pmt::mp("samples_missing");
  const pmt::pmt_t start = pmt::mp("recording_start");
};

const GapKeys& gap_keys() {
  static const GapKeys instance;
  return instance;
}

}  // namespace

gr::tag_t tag_of(const Break& place) {
  gr::tag_t tag;
  tag.offset = place.item;
  tag.key = place.missing ? gap_keys().missing : gap_keys().start;
  tag.value = place.missing ? pmt::from_long(*place.missing) : pmt::PMT_T;
  return tag;
}

void GapFinder::find(std::vector<gr::tag_t>& tags, std::deque<Break>& breaks) {
  const GapKeys& keys = gap_keys();
  const auto order = [&](const gr::tag_t& t) { return std::pair(t.offset, t.key == keys.time); };
  std::stable_sort(tags.begin(), tags.end(),
                   [&](const gr::tag_t& a, const gr::tag_t& b) { return order(a) < order(b); });
  for (const gr::tag_t& tag : tags) {
    std::optional<int64_t> missing = 0;
    if (tag.key == keys.time) {
      missing = missing_before(tag);
    } else if (tag.key == keys.start) {
      missing.reset(), last_.reset();
    } else if (tag.key == keys.missing) {
      missing = pmt::is_integer(tag.value) ? pmt::to_long(tag.value) : -1;
      if (*missing < 0 || *missing > kLongestGap) missing.reset(), last_.reset();
      // The next time stamp must not count these again.
      if (last_) last_->item -= *missing;
    }
    if (missing != 0) breaks.push_back({tag.offset, missing});
  }
}

std::optional<int64_t> GapFinder::missing_before(const gr::tag_t& tag) {
  Stamp stamp{tag.offset, 0, 0};
  try {
    stamp.seconds = pmt::to_uint64(pmt::tuple_ref(tag.value, 0));
    stamp.fraction = pmt::to_double(pmt::tuple_ref(tag.value, 1));
  } catch (const std::logic_error&) {
    throw std::invalid_argument(
        "an rx_time tag holds no time; give it a tuple of whole seconds and their fraction.");
  }
  const std::optional<Stamp> last = std::exchange(last_, stamp);
  if (!last) return 0;
  const double passed =
      static_cast<int64_t>(stamp.seconds - last->seconds) + (stamp.fraction - last->fraction);
  const double missing = std::round(passed * rate_ - (stamp.item - last->item));
  // A step back, or one of over an hour, means that the radio's clock was set.
  if (!(missing >= -1 && missing < std::min(3600 * rate_, kLongestGap))) return std::nullopt;
  return std::max(0.0, missing);
}

}  // namespace gr::mamimo
