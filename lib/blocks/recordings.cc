#include "blocks/recordings.h"

#include "blocks/file.h"
#include "blocks/frames.h"
#include "kernels/samples.h"

namespace gr::mamimo {
namespace {

// Small enough for the cache, and large enough that the scheduler's cost does not count.
constexpr int kChunkBytes = 2 << 20;

class recording_source : public block {
 public:
  recording_source(const std::string& path, SampleFormat format, int antennas, uint64_t samples,
                   int64_t repeat, bool to_float)
      : block("mamimo_recording_source", ports({}),
              ports({antennas * bytes_of(to_float ? SampleFormat::cf32 : format)})),
        file_(path, File::Mode::read),
        format_(format),
        antennas_(antennas),
        samples_(samples),
        repeat_(repeat),
        convert_(to_float && format != SampleFormat::cf32) {
    set_min_output_buffer(2 * kChunkBytes / output_signature()->sizeof_stream_item(0));
  }

 private:
  int step(int room, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    if (samples_ == 0 || (repeat_ > 0 && played_ == repeat_)) return WORK_DONE;
    if (position_ == 0) add_item_tag(0, nitems_written(0), frame_start_key(), frame_start(0));
    const size_t item = antennas_ * bytes_of(format_);
    const size_t count =
        std::min<uint64_t>({uint64_t(room), samples_ - position_, kChunkBytes / item});
    if (convert_) stored_.resize(count * item);
    file_.read_at(position_ * item, convert_ ? stored_.data() : out[0], count * item);
    if (convert_)
      to_float(stored_.data(), format_, count * antennas_, static_cast<Complex*>(out[0]));
    position_ += count;
    if (position_ == samples_) position_ = 0, ++played_;
    return count;
  }

  File file_;
  const SampleFormat format_;
  const int antennas_;
  const uint64_t samples_;
  const int64_t repeat_;
  const bool convert_;
  uint64_t position_ = 0;
  int64_t played_ = 0;
  std::vector<char> stored_;
};

class recording_sink : public block {
 public:
  recording_sink(const std::string& path, SampleFormat format, int antennas, float gain)
      : block("mamimo_recording_sink", ports({antennas * bytes_of(SampleFormat::cf32)}), ports({})),
        file_(path, File::Mode::write),
        format_(format),
        antennas_(antennas),
        gain_(gain) {}

  void forecast(int, gr_vector_int& required) override { required[0] = 1; }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const size_t values = static_cast<size_t>(available[0]) * antennas_;
    stored_.resize(values * bytes_of(format_));
    from_float(static_cast<const Complex*>(in[0]), gain_, values, format_, stored_.data());
    file_.append(stored_.data(), stored_.size());
    consume_each(available[0]);
    return 0;
  }

  File file_;
  const SampleFormat format_;
  const int antennas_;
  const float gain_;
  std::vector<char> stored_;
};

}  // namespace

block_sptr make_recording_source(const std::string& path, SampleFormat format, int antennas,
                                 uint64_t samples, int64_t repeat, bool to_float) {
  return gnuradio::make_block_sptr<recording_source>(path, format, antennas, samples, repeat,
                                                     to_float);
}

block_sptr make_recording_sink(const std::string& path, SampleFormat format, int antennas,
                               float gain) {
  return gnuradio::make_block_sptr<recording_sink>(path, format, antennas, gain);
}

}  // namespace gr::mamimo
