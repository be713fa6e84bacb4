#include "blocks/radio/interleaver.h"

#include "blocks/frames.h"
#include "blocks/gaps.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {
namespace {

class interleaver : public block {
 public:
  interleaver(int antennas, SampleFormat format, double sample_rate)
      : block("mamimo_interleaver", ports(std::vector<int>(antennas, bytes_of(format))),
              ports({antennas * bytes_of(format)})),
        format_(format),
        inputs_(antennas, Input{GapFinder(sample_rate), {}}) {
    set_tag_propagation_policy(TPP_DONT);
    set_min_output_buffer(0, 16384);
  }

  void forecast(int, gr_vector_int& required) override {
    std::fill(required.begin(), required.end(), 1);
  }

 private:
  struct Input {
    GapFinder finder;
    std::deque<Break> breaks;
    uint64_t seen = 0;     // items whose tags are in `breaks`
    int64_t position = 0;  // of the next item, counting the missing ones
  };

  // The items from the next one up to a break.
  int unbroken(int port, int available) {
    Input& input = inputs_[port];
    const uint64_t read = nitems_read(port), end = read + available;
    get_tags_in_range(tags_, port, std::max(input.seen, read), end);
    input.finder.find(tags_, input.breaks);
    input.seen = end;
    for (; !input.breaks.empty() && input.breaks.front().item <= read; input.breaks.pop_front()) {
      input.position += input.breaks.front().missing.value_or(0);
      restarted_ = restarted_ || !input.breaks.front().missing;
    }
    return input.breaks.empty() ? available : input.breaks.front().item - read;
  }

  int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override {
    const int antennas = inputs_.size();
    std::vector<int> counts(antennas);
    int64_t latest = position_;
    for (int port = 0; port < antennas; ++port) {
      counts[port] = unbroken(port, available[port]);
      latest = std::max(latest, inputs_[port].position);
    }
    std::vector<const void*> from(antennas);
    int count = room;
    for (int port = 0; port < antennas; ++port) {
      const int dropped = std::min<int64_t>(latest - inputs_[port].position, counts[port]);
      from[port] = static_cast<const char*>(in[port]) + dropped * bytes_of(format_);
      count = std::min(count, counts[port] - dropped);
      counts[port] = dropped;
    }
    if (count > 0) {
      if (latest > position_) add_item_tag(0, tag_of({nitems_written(0), latest - position_}));
      if (restarted_) add_item_tag(0, tag_of({nitems_written(0), std::nullopt}));
      interleave(from.data(), antennas, format_, count, out[0]);
      position_ = latest + count, restarted_ = false;
    }
    for (int port = 0; port < antennas; ++port) {
      consume(port, counts[port] + count);
      inputs_[port].position += counts[port] + count;
    }
    return count;
  }

  const SampleFormat format_;
  std::vector<Input> inputs_;
  std::vector<gr::tag_t> tags_;
  int64_t position_ = 0;
  bool restarted_ = false;
};

}  // namespace

block_sptr make_interleaver(int antennas, SampleFormat format, double sample_rate) {
  return gnuradio::make_block_sptr<interleaver>(antennas, format, sample_rate);
}

}  // namespace gr::mamimo
