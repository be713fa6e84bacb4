#include "blocks/files/excerpt_sink.h"

#include <numeric>

#include "blocks/frames.h"
#include "kernels/sync/conditioning.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {

excerpt_sink::excerpt_sink(int antennas, SampleFormat format, int length, bool loudest)
    : block("mamimo_excerpt_sink", ports({antennas * bytes_of(format)}), ports({})),
      antennas_(antennas),
      format_(format),
      item_(antennas * bytes_of(format)),
      length_(length),
      loudest_(loudest) {
  next_.reserve(length_ * item_);
}

Samples excerpt_sink::view(const std::vector<char>& piece) const {
  return {piece.data(), format_, antennas_, static_cast<int>(piece.size() / item_)};
}

std::vector<Complex> excerpt_sink::take() const {
  const Samples samples = view(kept_.empty() ? next_ : kept_);
  std::vector<Complex> values(size_t{1} * samples.count * antennas_);
  to_float(samples.data, format_, values.size(), values.data());
  return values;
}

int excerpt_sink::step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
                       const gr_vector_void_star&) {
  const uint64_t read = nitems_read(0), end = read + available[0];
  if (const uint64_t first = std::max(read, from_); first < end) {
    const char* const from = static_cast<const char*>(in[0]) + (first - read) * item_;
    next_.insert(next_.end(), from, from + (std::min(end, from_ + length_) - first) * item_);
  }
  if (next_.size() == length_ * item_) {
    Moments moments(antennas_);
    add_moments(view(next_), 61, moments);
    const double power = std::accumulate(moments.power.begin(), moments.power.end(), 0.0);
    if (kept_.empty() || power > 1.2 * power_) kept_.swap(next_), power_ = power;
    next_.clear();
    from_ = loudest_ ? end + 15 * length_ : UINT64_MAX;
  }
  consume_each(available[0]);
  return 0;
}

}  // namespace gr::mamimo
